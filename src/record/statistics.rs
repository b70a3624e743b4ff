//! Medians and intervals: of rounds, of seeds, and of counts of false positives.

pub fn quantile(samples: &[f64], share: f64) -> Option<f64> {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    let place = sorted.len().checked_sub(1)? as f64 * share;
    Some(f64::midpoint(sorted[place.floor() as usize], sorted[place.ceil() as usize]))
}

pub fn median(samples: &[f64]) -> Option<f64> {
    quantile(samples, 0.5)
}

/// Of the values that are positive.
pub fn geometric_mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let logs: Vec<f64> = values.into_iter().map(f64::ln).filter(|log| log.is_finite()).collect();
    (!logs.is_empty()).then(|| (logs.iter().sum::<f64>() / logs.len() as f64).exp())
}

/// Two of the samples between which the true median lies, whatever their distribution. It is beyond each with
/// at most this `chance`. Too few samples give no such pair.
pub fn median_interval(samples: &[f64], chance: f64) -> Option<[f64; 2]> {
    let mut sorted = samples.to_vec();
    sorted.sort_by(f64::total_cmp);
    let count = sorted.len();
    let is_safe = |&dropped: &usize| binomial_tail((count - dropped) as f64, count as f64, 0.5) <= chance;
    let dropped = (0..count / 2).take_while(is_safe).last()?;
    Some([sorted[dropped], sorted[count - 1 - dropped]])
}

/// Student's 95% interval for the mean of two or more samples.
pub fn mean_interval(samples: &[f64]) -> Option<[f64; 2]> {
    let freedom = samples.len().checked_sub(1).filter(|&freedom| freedom > 0)? as f64;
    let mean = samples.iter().sum::<f64>() / (freedom + 1.0);
    let error =
        (samples.iter().map(|sample| (sample - mean).powi(2)).sum::<f64>() / freedom / (freedom + 1.0))
            .sqrt();
    let t = (freedom / boundary(|x| beta_reg(freedom / 2.0, 0.5, x) < 0.05) - freedom).sqrt();
    Some([mean - t * error, mean + t * error])
}

/// The number from 0 to 1 up to which `holds` does.
fn boundary(holds: impl Fn(f64) -> bool) -> f64 {
    let halve = |(low, high): (f64, f64), _| {
        let middle = (low + high) / 2.0;
        if holds(middle) { (middle, high) } else { (low, middle) }
    };
    (0..80).fold((0.0, 1.0), halve).0
}

/// The regularised incomplete beta function, by Lentz's method on its continued fraction (DLMF 8.17.22).
fn beta_reg(a: f64, b: f64, x: f64) -> f64 {
    if x <= 0.0 || x >= 1.0 {
        return x;
    } else if x > (a + 1.0) / (a + b + 2.0) {
        return 1.0 - beta_reg(b, a, 1.0 - x);
    }
    let log_beta = libm::lgamma(a) + libm::lgamma(b) - libm::lgamma(a + b);
    let away_from_zero = |value: f64| if value.abs() < 1e-300 { 1e-300 } else { value };
    let mut fraction = 1.0;
    let mut c = 1.0;
    let mut d = 0.0;
    for step in 1..100_000 {
        let m = f64::from(step / 2);
        let term = match step % 2 {
            0 => m * (b - m) * x / ((a + 2.0 * m - 1.0) * (a + 2.0 * m)),
            _ => -(a + m) * (a + b + m) * x / ((a + 2.0 * m) * (a + 2.0 * m + 1.0)),
        };
        d = 1.0 / away_from_zero(1.0 + term * d);
        c = away_from_zero(1.0 + term / c);
        fraction *= c * d;
        if step % 2 == 1 && (c * d - 1.0).abs() < 1e-14 {
            break;
        }
    }
    (a * x.ln() + b * (-x).ln_1p() - log_beta).exp() / (a * fraction)
}

/// The chance of `hits` or more in `trials` at the given rate.
pub fn binomial_tail(hits: f64, trials: f64, rate: f64) -> f64 {
    if hits < 1.0 { 1.0 } else { beta_reg(hits, (trials - hits).max(0.0) + 1.0, rate.clamp(0.0, 1.0)) }
}

/// The Clopper-Pearson 95% interval.
pub fn binomial_interval(hits: f64, trials: f64) -> (f64, f64) {
    // The normal approximation is as good here, and the incomplete beta function converges slowly.
    if hits.min(trials - hits) > 10_000.0 {
        let rate = hits / trials;
        let error = 1.96 * (hits * (trials - hits) / trials).sqrt() / trials;
        return (rate - error, rate + error);
    }
    let rate_at = |hits: f64, chance: f64| boundary(|rate| binomial_tail(hits, trials, rate) < chance);
    (rate_at(hits, 0.025), if hits >= trials { 1.0 } else { rate_at(hits + 1.0, 0.975) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_interval_of_a_median_has_the_ranks_of_the_sign_test() {
        let ranks = |count: u32| median_interval(&Vec::from_iter((1..=count).map(f64::from)), 0.025);
        assert_eq!(
            [5, 6, 20, 100].map(ranks),
            [None, Some([1.0, 6.0]), Some([6.0, 15.0]), Some([40.0, 61.0])]
        );
    }

    #[test]
    fn intervals_match_published_values() {
        for (hits, trials, low, high) in [
            (0.0, 1e6, 0.0, 3.68887e-6),
            (5.0, 20.0, 0.086571, 0.491046),
            (100.0, 1e7, 8.13641e-6, 1.216267e-5),
            (10.0, 10.0, 0.691503, 1.0),
        ] {
            let found = binomial_interval(hits, trials);
            assert!(
                (found.0 - low).abs() <= 1e-4 * low && (found.1 - high).abs() <= 1e-4 * high,
                "{found:?}"
            );
        }
    }
}
