//! The flash that chosen words would take in the [`tables`](super::tables).

use rustc_hash::FxHashMap;

use crate::run::error::{Result, ensure};
use crate::words::blocks::Block;

/// The bytes of a `muse_block`, of a `muse_symbol` and of a float.
const BLOCK: usize = 8;
const SYMBOL: usize = 4;
const FLOAT: usize = 4;

/// For each key, one over the number of keys that equal it.
fn shares(keys: Vec<usize>) -> impl Iterator<Item = f64> {
    let mut counts = FxHashMap::<usize, f64>::default();
    keys.iter().for_each(|&key| *counts.entry(key).or_default() += 1.0);
    keys.into_iter().map(move |key| 1.0 / counts[&key])
}

/// The bytes of each block, which are 0 if it has none of the `words`, and of each word's edges.
///
/// Words are numbered through all the blocks. The words of a frequency share its edges, a statistic
/// has its own, and the blocks that read a mix share its weights.
pub fn costs(blocks: &[Block], n_channels: usize, words: &[i64]) -> Result<(Vec<f64>, Vec<f64>)> {
    let ends = blocks.iter().scan(0, |end, block| {
        *end += block.n_words;
        Some(*end)
    });
    let ends: Vec<usize> = ends.collect();
    let owners: Vec<_> =
        words.iter().map(|&word| ends.partition_point(|&end| end <= word as usize)).collect();
    ensure!(owners.iter().all(|&owner| owner < blocks.len()), "a word is in no block");
    let n_edges = blocks.first().map_or(0, |block| block.edges(0).len());
    let edges = FLOAT * n_edges;

    let mut of_blocks = vec![0.0; blocks.len()];
    for &owner in &owners {
        let block = &blocks[owner];
        let counts_up = block.spectrum.is_some() || block.summary.is_some();
        let spelling = if counts_up { SYMBOL } else { block.symbols.len() * (SYMBOL + edges) };
        of_blocks[owner] = (BLOCK + spelling + block.n_words.div_ceil(8)) as f64;
    }
    let used = blocks.iter().enumerate().filter(|&(i, _)| of_blocks[i] > 0.0);
    let reads =
        used.flat_map(|(i, block)| block.symbols.iter().map(move |own| (i, own.signal / 2)));
    let (readers, mixes): (Vec<_>, Vec<_>) = reads.filter(|read| read.1 >= n_channels).unzip();
    for (reader, share) in readers.into_iter().zip(shares(mixes)) {
        of_blocks[reader] += (FLOAT * n_channels) as f64 * share;
    }

    let frequencies = words.iter().map(|&word| word as usize / (n_edges + 1)).collect();
    let of_words = owners.iter().zip(shares(frequencies)).map(|(&owner, share)| {
        let block = &blocks[owner];
        edges as f64 * if block.spectrum.is_some() { share } else { block.summary.is_some().into() }
    });
    Ok((of_blocks, of_words.collect()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::sum_block;

    #[test]
    fn only_a_block_with_words_takes_room() {
        let blocks = sum_block(false).blocks;
        assert_eq!(costs(&blocks, 1, &[0, 3]).unwrap(), (vec![25.0], vec![0.0; 2]));
        assert_eq!(costs(&blocks, 1, &[]).unwrap().0, [0.0]);
        assert!(costs(&blocks, 1, &[4]).is_err());
    }
}
