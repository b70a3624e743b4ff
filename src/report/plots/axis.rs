//! An axis with round ticks, which all panels of one scale share.

use std::ops::Range;

use super::figure::Spacing;
use super::font;
use super::scene::{Anchor, Place, Scene};
use crate::report::number::count;

/// On a logarithmic axis that has zero, the share of its length that lies below the other values.
const ROOM_FOR_ZERO: f32 = 0.13;
/// An exponent's size, as a share of its base's.
const RAISED: f32 = 0.75;

pub struct Tick {
    pub value: f64,
    base: String,
    exponent: String,
}

impl Tick {
    fn plain(value: f64, text: String) -> Self {
        Self { value, base: text, exponent: String::new() }
    }

    fn of_number(value: f64) -> Self {
        let text = if value >= 999.5 {
            count(value.round() as u64)
        } else {
            ((value * 1e6).round() / 1e6 + 0.0).to_string()
        };
        Self::plain(value, text)
    }

    fn of_power(multiple: f64, decade: i32) -> Self {
        let base = if multiple == 1.0 { "10".into() } else { format!("{multiple}×10") };
        Self { value: multiple * 10f64.powi(decade), base, exponent: decade.to_string().replace('-', "−") }
    }

    pub fn width(&self, size: f32) -> f32 {
        font::width(&self.base, size) + font::width(&self.exponent, RAISED * size)
    }

    /// Draws its label, which ends at `right`.
    pub fn draw(&self, scene: &mut Scene, [right, y]: Place, size: f32) {
        let between = right - font::width(&self.exponent, RAISED * size);
        scene.text([between, y], &self.base, size, Anchor::End);
        scene.text([between, y - 0.4 * size], &self.exponent, RAISED * size, Anchor::Start);
    }
}

pub struct Axis {
    spacing: Spacing,
    /// In the units in which it is evenly spaced.
    range: Range<f64>,
    has_zero: bool,
    pub ticks: Vec<Tick>,
}

fn spaced(spacing: Spacing, value: f64) -> f64 {
    match spacing {
        Spacing::Log => value.log10(),
        Spacing::Nines => -(1.0 - value).log10(),
        Spacing::Linear | Spacing::Groups => value,
    }
}

impl Axis {
    /// An axis for these values, with at most about `most` ticks. A linear one starts at zero if it is `upright`.
    pub fn new(values: &[f64], spacing: Spacing, is_upright: bool, most: f64) -> Self {
        let has_zero = spacing == Spacing::Log && values.contains(&0.0);
        let placed = || values.iter().map(|&value| spaced(spacing, value)).filter(|value| value.is_finite());
        let (low, high) =
            (placed().reduce(f64::min).unwrap_or(-6.0), placed().reduce(f64::max).unwrap_or(0.0));
        let is_from_zero = is_upright && spacing == Spacing::Linear;
        let low = if is_from_zero { low.min(0.0) } else { low };
        let least = if spacing == Spacing::Log {
            0.5
        } else if high == low {
            1.0
        } else {
            0.0
        };
        let width = (high - low).max(least).max(high.abs() * 1e-6).max(1e-9);
        let range = match spacing {
            Spacing::Groups => -0.5..high + 0.5,
            _ if is_from_zero && low == 0.0 => 0.0..1.06 * width,
            _ => f64::midpoint(low, high) - 0.55 * width..f64::midpoint(low, high) + 0.55 * width,
        };
        let mut ticks = match spacing {
            Spacing::Log => powers(&range, most),
            Spacing::Nines => [50.0, 90.0, 99.0, 99.9, 99.99]
                .map(|percent| Tick::plain(percent / 100.0, percent.to_string()))
                .into(),
            Spacing::Linear => steps(&range, most, values.iter().all(|value| value.fract() == 0.0)),
            Spacing::Groups => Vec::new(),
        };
        ticks.retain(|tick| range.contains(&spaced(spacing, tick.value)));
        ticks.extend(has_zero.then(|| Tick::plain(0.0, "0".into())));
        Self { spacing, range, has_zero, ticks }
    }

    /// How far along the axis a value lies, from 0 to 1.
    pub fn share(&self, value: f64) -> f32 {
        let share =
            ((spaced(self.spacing, value) - self.range.start) / (self.range.end - self.range.start)) as f32;
        match self.has_zero {
            true if value == 0.0 => 0.35 * ROOM_FOR_ZERO,
            true => ROOM_FOR_ZERO + (1.0 - ROOM_FOR_ZERO) * share,
            false => share.clamp(0.0, 1.0),
        }
    }

    /// Where it breaks between zero and the other values, if it does.
    pub fn gap(&self) -> Option<f32> {
        self.has_zero.then_some(0.8 * ROOM_FOR_ZERO)
    }
}

fn powers(range: &Range<f64>, most: f64) -> Vec<Tick> {
    let width = range.end - range.start;
    let choices: [&[f64]; 3] = [&[1.0, 1.5, 2.0, 3.0, 5.0, 7.0], &[1.0, 2.0, 5.0], &[1.0, 3.0]];
    let multiples =
        choices.into_iter().find(|each| each.len() as f64 * width <= most && width < 3.0).unwrap_or(&[1.0]);
    let (every, is_small) = ((width / most).ceil().max(1.0) as i32, range.start < -2.0 || range.end > 12.0);
    let decades = (range.start.floor() as i32..=range.end.ceil() as i32).filter(|decade| decade % every == 0);
    let tick = |multiple: f64, decade: i32| match Tick::of_power(multiple, decade) {
        power if is_small && decade != 0 => power,
        power => Tick::of_number(power.value),
    };
    decades.flat_map(|decade| multiples.iter().map(move |&multiple| tick(multiple, decade))).collect()
}

fn steps(range: &Range<f64>, most: f64, is_whole: bool) -> Vec<Tick> {
    let width = range.end - range.start;
    let unit = 10f64.powf((width / most).log10().floor());
    let step = [1.0, 2.0, 5.0, 10.0]
        .map(|multiple| multiple * unit)
        .into_iter()
        .find(|step| width / step <= most)
        .unwrap_or(unit);
    let step = if is_whole { step.max(1.0) } else { step };
    (0..most as u32 + 3)
        .map(|index| Tick::of_number(((range.start / step).floor() + f64::from(index)) * step))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn none_seen_lies_below_every_rate_that_was_seen() {
        let axis = Axis::new(&[0.0, 1e-7, 1.0], Spacing::Log, true, 6.0);
        assert!(
            0.0 < axis.share(0.0)
                && axis.share(0.0) < axis.gap().unwrap()
                && axis.gap().unwrap() < axis.share(1e-7)
        );
        assert!(axis.share(1.0) < 1.0 && axis.ticks.iter().any(|tick| tick.base == "0"));
    }
}
