//! Sorts rows by value. Plain integers sort fastest, so each row goes into the low bits of a coarse
//! key of its value. The few keys that are equal without those bits are then put right.

/// The sizes at which two counting passes beat comparisons.
const COUNTED: std::ops::RangeInclusive<usize> = 80..=8192;

/// The rows in rising order of value, with equal values by row, and whether there are any.
pub fn order(values: &[f64]) -> (Vec<u32>, bool) {
    let row_bits = (values.len() as u64).next_power_of_two() - 1;
    let mut keys = counted(values).unwrap_or_else(|| {
        let mut keys: Vec<u64> =
            values.iter().zip(0..).map(|(&value, row)| sort_key(value) & !row_bits | row).collect();
        keys.sort_unstable();
        keys
    });
    let exact = |key: &u64| sort_key(values[(key & row_bits) as usize]);
    let (mut has_ties, mut rest) = (false, &mut keys[..]);
    while let Some(start) = rest.windows(2).position(|pair| pair[0] ^ pair[1] <= row_bits) {
        let count = rest[start..].iter().take_while(|&key| key ^ rest[start] <= row_bits).count();
        let close;
        (close, rest) = rest[start..].split_at_mut(count);
        close.sort_by_key(exact);
        has_ties |= close.windows(2).any(|pair| exact(&pair[0]) == exact(&pair[1]));
    }
    (keys.iter().map(|key| (key & row_bits) as u32).collect(), has_ties)
}

/// The rows in rising order of value, with equal values by row and NaN last.
pub fn rising_order(values: &[f64]) -> Vec<u32> {
    if !values.iter().fold(false, |any, value| any | value.is_nan()) {
        return order(values).0;
    }
    let (missing, known): (Vec<u32>, Vec<u32>) =
        (0..values.len() as u32).partition(|&row| values[row as usize].is_nan());
    let numbers = Vec::from_iter(known.iter().map(|&row| values[row as usize]));
    order(&numbers).0.into_iter().map(|k| known[k as usize]).chain(missing).collect()
}

pub fn sorted(values: &[f64]) -> Vec<f64> {
    order(values).0.into_iter().map(|row| values[row as usize]).collect()
}

/// A radix sort by where each value lies between the least and the greatest, in 16 bits.
fn counted(values: &[f64]) -> Option<Vec<u64>> {
    let (low, high) = COUNTED.contains(&values.len()).then(|| ends(values))?;
    let scale = Some(f64::from(u16::MAX) / (high - low)).filter(|scale| scale.is_normal())?;
    // Adding 2⁵² leaves the nearest integer in the low bits.
    let level = |value: f64| ((value - low) * scale + (1u64 << 52) as f64).to_bits();
    let mut keys: Vec<u64> = values.iter().zip(0..).map(|(&v, row)| level(v) << 48 | row).collect();
    let digit = |key: u64, pass: usize| usize::from((key >> (48 + 8 * pass)) as u8);
    let mut starts = [[0u16; 256]; 2];
    for &key in &keys {
        starts[0][digit(key, 0)] += 1;
        starts[1][digit(key, 1)] += 1;
    }
    let mut spare = vec![0; keys.len()];
    for (pass, starts) in starts.iter_mut().enumerate() {
        let mut total = 0;
        for start in starts.iter_mut() {
            total += std::mem::replace(start, total);
        }
        for &key in &keys {
            let start = &mut starts[digit(key, pass)];
            spare[usize::from(*start)] = key;
            *start += 1;
        }
        std::mem::swap(&mut keys, &mut spare);
    }
    Some(keys)
}

/// The least and the greatest value, eight at a time so that the compiler uses vectors.
fn ends(values: &[f64]) -> (f64, f64) {
    let (mut lows, mut highs) = ([values[0]; 8], [values[0]; 8]);
    for chunk in values.as_chunks::<8>().0.iter().chain(values.last_chunk()) {
        for ((low, high), &value) in lows.iter_mut().zip(&mut highs).zip(chunk) {
            *low = if value < *low { value } else { *low };
            *high = if value > *high { value } else { *high };
        }
    }
    (lows.into_iter().fold(values[0], f64::min), highs.into_iter().fold(values[0], f64::max))
}

/// An integer that orders as the number does, with −0 equal to 0.
fn sort_key(value: f64) -> u64 {
    let bits = (value + 0.0).to_bits();
    bits ^ ((bits as i64 >> 63) as u64 | 1 << 63)
}
