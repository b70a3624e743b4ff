//! A ribbon's [passes](crate::filter::support::batch) that take a row at a time, and so serve any ribbon on any processor.

use super::Ribbon;
use super::layer::{Equation, Layer, is_bumped};
use super::planes::{Planes, Values};
use crate::cpu::{Isa, dispatch, each_lane};
use crate::filter::support::batch::{GROUP, Probes, RING, lagging};

/// Steps from one pass to the next. These passes take long enough for fewer than the usual.
const LAG: usize = 3;

/// A group of rows on its way through the passes.
#[derive(Clone, Copy, Default)]
struct Group {
    equations: [Equation; GROUP],
    /// The bits that the front plane gives for each.
    fronts: [u8; GROUP],
    /// A bit for each row that is not ruled out.
    open: u8,
}

#[derive(Clone, Copy)]
pub(super) struct RowPasses<'a> {
    pub ribbon: &'a Ribbon,
    pub planes: Planes<'a>,
    pub first_layer: Layer,
}

impl RowPasses<'_> {
    /// Marks the rows that may hold a key.
    pub fn ask(&self, probes: &mut Probes) {
        let (passes, groups) = (*self, probes.groups());
        dispatch!(self.ribbon.cpu, (passes, probes, groups), |isa| {
            let mut ring = [Group::default(); RING];
            for step in 0..groups + 2 * LAG {
                if let Some(at) = lagging(step, 0, groups) {
                    probes.prefetch_ranges(at);
                    passes.find_equations(probes, at, &mut ring[at % RING]);
                }
                if let Some(at) = lagging(step, LAG, groups) {
                    passes.keep_agreeing(isa, probes, at, &mut ring[at % RING]);
                }
                if let Some(at) = lagging(step, 2 * LAG, groups) {
                    passes.confirm(isa, probes, at, &ring[at % RING]);
                }
            }
        });
    }

    #[inline(always)]
    fn values(&self, probes: &Probes, at: usize, group: &Group, lane: usize) -> Values {
        self.planes.format.values(group.equations[lane].offset, probes.lows[at][lane], probes.spans[at][lane])
    }

    /// Gives each row its equation in the first layer that does not bump it, and asks for its lines of the front plane.
    #[inline(always)]
    fn find_equations(&self, probes: &Probes, at: usize, group: &mut Group) {
        let mut open = probes.open_lanes(at);
        for (lane, &low) in probes.lows[at].iter().enumerate() {
            let prefix = low >> self.planes.format.memento_bits;
            let mut equation = self.first_layer.equation(prefix);
            if is_bumped(&self.ribbon.thresholds, &equation) {
                match self.ribbon.later_equation(prefix) {
                    Some(later) => equation = later,
                    None => open &= !(1 << lane),
                }
            }
            self.planes.prefetch_front(equation.block());
            group.equations[lane] = equation;
        }
        group.open = open;
    }

    /// Reads each row's bits of the front plane. It leaves open the rows that have a value with those, and asks
    /// for their lines of the other planes.
    #[inline(always)]
    fn keep_agreeing(&self, isa: impl Isa, probes: &Probes, at: usize, group: &mut Group) {
        for lane in each_lane(std::mem::take(&mut group.open)) {
            let equation = &group.equations[lane];
            let front = isa.parities(self.planes.front_words(equation.block()), equation.picks());
            if self.planes.format.front_agrees(self.values(probes, at, group, lane), front.into()) {
                self.planes.prefetch_rest(equation.block());
                (group.fronts[lane], group.open) = (front, group.open | 1 << lane);
            }
        }
    }

    /// Reads the rest of the open rows' values, and marks the rows whose value answers their probe.
    #[inline(always)]
    fn confirm(&self, isa: impl Isa, probes: &mut Probes, at: usize, group: &Group) {
        for lane in each_lane(group.open) {
            let values = self.values(probes, at, group, lane);
            probes.maybe[GROUP * at + lane] =
                self.planes.confirm(isa, &group.equations[lane], values, group.fronts[lane].into());
        }
    }
}
