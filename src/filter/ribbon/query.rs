//! Asking a ribbon: one range at a time, and which passes a batch takes.

use super::Ribbon;
#[cfg(target_arch = "x86_64")]
use super::lane_passes::LanePasses;
use super::layer::{Equation, Layer, is_bumped};
use super::planes::{Planes, Values};
use super::row_passes::RowPasses;
use crate::cpu::{Isa, compiled_for, dispatch};
use crate::filter::options::{MAX_PARTITIONS, partitions};
use crate::filter::support::batch::{Probes, answer_by_chunks};

/// A prefix's equation, and the values that would answer a query.
#[derive(Clone, Copy)]
struct Probe {
    equation: Equation,
    values: Values,
}

impl Planes<'_> {
    /// Whether the ribbon says "maybe" to the probe. Most empty ranges need only the front plane.
    #[inline(always)]
    fn answer(self, isa: impl Isa, &Probe { equation, values }: &Probe) -> bool {
        let front = isa.parities(self.front_words(equation.block()), equation.picks()).into();
        self.format.front_agrees(values, front) && self.confirm(isa, &equation, values, front)
    }
}

impl Ribbon {
    #[inline(always)]
    pub(super) fn planes(&self) -> Planes<'_> {
        Planes { format: self.format, front: &self.front, back: &self.back, extra: &self.extra }
    }

    /// The prefix's equation in the first layer that does not bump it. Without one it is not stored.
    #[inline(always)]
    pub(super) fn equation(&self, prefix: u64) -> Option<Equation> {
        self.equation_in(&self.layers, prefix)
    }

    /// The same for a prefix that the first layer bumps.
    #[inline(always)]
    pub(super) fn later_equation(&self, prefix: u64) -> Option<Equation> {
        self.equation_in(&self.layers[1..], prefix)
    }

    #[inline(always)]
    fn equation_in(&self, layers: &[Layer], prefix: u64) -> Option<Equation> {
        for layer in layers {
            let equation = layer.equation(prefix);
            if !is_bumped(&self.thresholds, &equation) {
                return Some(equation);
            }
        }
        None
    }

    /// The probe for keys of one partition.
    #[inline(always)]
    fn probe(&self, low: u64, high: u64) -> Option<Probe> {
        let equation = self.equation(low >> self.format.memento_bits)?;
        Some(Probe { equation, values: self.format.values(equation.offset, low, high - low) })
    }

    /// Whether a key may lie in `low..=high`, where `low <= high`. Never wrong when it says no.
    ///
    /// The usual case, one partition, stands alone and calls nothing. Where ranges mostly hold keys, the
    /// processor foresees that the front plane will agree, and reads the other planes beside it.
    #[inline]
    pub fn may_contain(&self, low: u64, high: u64) -> bool {
        let filter = self;
        let found = dispatch!(self.cpu, (filter, low, high), |isa| {
            if (low ^ high) >> filter.format.memento_bits != 0 {
                return filter.query_any(isa, low, high);
            }
            let Some(probe) = filter.probe(low, high) else { return false };
            filter.planes().answer(isa, &probe)
        });
        found || self.side.as_ref().is_some_and(|side| side.may_contain(low, high))
    }

    #[inline(never)]
    fn query_any(&self, isa: impl Isa, low: u64, high: u64) -> bool {
        let (filter, memento_bits) = (self, self.format.memento_bits);
        if (high >> memento_bits) - (low >> memento_bits) >= MAX_PARTITIONS {
            return self.keys > 0;
        }
        compiled_for!(isa, (filter, low, high), {
            for [low, high] in partitions(low, high, memento_bits) {
                let Some(probe) = filter.probe(low, high) else { continue };
                filter.planes().prefetch_rest(probe.equation.block());
                if filter.planes().answer(isa, &probe) {
                    return true;
                }
            }
            false
        })
    }

    /// Sets `answers[i]` to [`Ribbon::may_contain`] of `ranges[i]`.
    pub fn may_contain_batch(&self, ranges: &[[u64; 2]], answers: &mut [bool]) {
        match &self.side {
            Some(side) => side.may_contain_batch(ranges, answers),
            None => answers.fill(false),
        }
        // Without a layer, all keys are in the side filter.
        let Some(&first_layer) = self.layers.first() else { return };
        let mut ask_by = |passes: &mut dyn FnMut(&mut Probes)| {
            answer_by_chunks(self.format.memento_bits, ranges, answers, passes, &|low, high| {
                self.may_contain(low, high)
            });
        };
        #[cfg(target_arch = "x86_64")]
        if let Some(passes) = self.cpu.avx2().and_then(|isa| LanePasses::new(isa, self, first_layer)) {
            return ask_by(&mut |probes| passes.ask(probes));
        }
        ask_by(&mut |probes| RowPasses { ribbon: self, planes: self.planes(), first_layer }.ask(probes));
    }
}
