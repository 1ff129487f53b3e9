//! The rows of the test vectors, as `self_test.inc` makes them.

/// From -128 to 127.
fn noise(vector: u32, channel: u32, t: u32) -> i32 {
    const GOLDEN: u32 = 2_654_435_761;
    let seed =
        t.wrapping_add(channel.wrapping_mul(7919)).wrapping_add(vector.wrapping_mul(104_729));
    let x = seed.wrapping_add(1).wrapping_mul(GOLDEN);
    ((x ^ x >> 15).wrapping_mul(GOLDEN) >> 24) as i32 - 128
}

/// `(channels, rows)` of noise at three scales, whose strength changes now and then. With
/// `has_gaps`, every 32nd row misses a value. `scaling` begins with each channel's centre and scale.
pub fn test_rows(scaling: &[[f64; 3]], vector: u32, n_rows: u32, has_gaps: bool) -> Vec<f64> {
    let value = |c: u32, [centre, scale, _]: [f64; 3], t: u32| {
        if has_gaps && t % 32 == 5 && t + 1 < n_rows && c == t / 32 % scaling.len() as u32 {
            return f64::NAN;
        }
        let swing = noise(vector, c, t) + 2 * noise(vector + 20, c, t / 8);
        let sum = noise(vector + 10, 0, t / 128) * swing + 128 * noise(vector + 30, c, t / 256);
        centre + f64::from(sum) / 32768.0 / (1.0 / scale)
    };
    (0..).zip(scaling).flat_map(|(c, &own)| (0..n_rows).map(move |t| value(c, own, t))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_channels_take_turns_to_miss_a_value_but_not_in_the_last_row() {
        let rows = test_rows(&[[100.0, 2.0, 1.0]; 2], 1, 70, true);
        assert_eq!((0..140).filter(|&i| rows[i].is_nan()).collect::<Vec<_>>(), [5, 70 + 37]);
        assert!(
            test_rows(&[[100.0, 2.0, 1.0]], 1, 70, false).iter().all(|x| (x - 100.0).abs() <= 4.0)
        );
    }
}
