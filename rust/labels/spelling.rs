//! Labels that seem to be others, misspelt.

/// A label's letters. If it is in capitals, or each of its words begins with one, they are small.
fn letters(label: &str) -> Vec<char> {
    let is_cased = |c: char| c.is_lowercase() || c.is_uppercase();
    let pairs = || [' '].into_iter().chain(label.chars()).zip(label.chars());
    let is_title = pairs().all(|(before, c)| !is_cased(c) || c.is_lowercase() == is_cased(before));
    if is_title || !label.chars().any(char::is_lowercase) {
        label.to_lowercase().chars().collect()
    } else {
        label.chars().collect()
    }
}

/// Whether two labels differ by one letter that is dropped, changed or swapped within a word.
fn is_slip(one: &[char], other: &[char]) -> bool {
    let shared = one.iter().zip(other).take_while(|(a, b)| a == b).count();
    let (short, long) = if one.len() <= other.len() { (one, other) } else { (other, one) };
    let is_small = |text: &[char], i: usize| text.get(shared + i).is_some_and(|c| c.is_lowercase());
    if !(one[..shared].last().is_some_and(|c| c.is_alphabetic())
        && is_small(long, 0)
        && long.len() > 3)
    {
        return false;
    }
    // Classes are often told apart by their last letter, as in classa and classb.
    let may_be_changed = is_small(short, 0) && is_small(long, 1);
    match (&short[shared..], &long[shared..]) {
        (short, [_, rest @ ..]) if short == rest => true,
        ([_, rest @ ..], [_, other @ ..]) if rest == other => may_be_changed,
        ([a, b, rest @ ..], [c, d, other @ ..]) => (a, b, rest) == (d, c, other),
        _ => false,
    }
}

/// The numbers of each label and each of the `others` for which it may be a slip.
pub fn find_slips(labels: &[String], others: &[String]) -> Vec<(usize, usize)> {
    let others: Vec<_> = others.iter().map(|label| letters(label)).collect();
    let mut pairs = Vec::new();
    for (i, label) in labels.iter().map(|label| letters(label)).enumerate() {
        pairs.extend((0..others.len()).filter(|&j| is_slip(&label, &others[j])).map(|j| (i, j)));
    }
    pairs
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slip_is_one_letter_within_a_word() {
        let is_one = |(a, b): (&str, &str)| !find_slips(&[a.into()], &[b.into()]).is_empty();
        let slips = [("freez", "freeze"), ("wlak", "WALK"), ("Stand", "stamd"), ("läuft", "lauft")];
        assert!(slips.into_iter().all(is_one));
        let others = [
            ("talking", "walking"),
            ("pump a", "pump b"),
            ("gear1", "gear2"),
            ("classa", "classb"),
        ];
        assert!(
            !others.into_iter().chain([("walk", "walk"), ("", "walk"), ("rn", "run")]).any(is_one)
        );
    }
}
