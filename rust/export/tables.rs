//! A classifier's words, and tables of few distinct numbers, as the C runtime reads them.

use std::collections::BTreeSet;

use crate::model::vocabulary::Vocabulary;
use crate::run::error::{Result, ensure};
use crate::words::blocks::Block;

/// The most that 16 bits hold. As a symbol's value, it stands for the window's place.
const SHORT_MAX: usize = 0xffff;
/// A block's flag in `words.inc`: by its family, and if it is scaled.
const FAMILY_FLAGS: [usize; 4] = [0, 1, 4, 8];
const SCALED_FLAG: usize = 2;

/// The parts of a `muse_classifier` that describe its words.
#[derive(Default)]
pub struct Words {
    /// The numbers of the features and of the mixes, in their order in the tables.
    pub features: Vec<i64>,
    pub mixes: Vec<i64>,
    /// The members of each `muse_block`, and of each `muse_symbol`.
    pub blocks: Vec<(usize, usize, usize, u32, usize)>,
    pub symbols: Vec<(usize, usize)>,
    pub edges: Vec<f32>,
    pub kept: Vec<u8>,
    pub longest_span: usize,
    pub most_words: usize,
}

/// A spectrum reads every step of its frames.
fn span(block: &Block) -> usize {
    if block.spectrum.is_some() { block.window_length } else { block.span() }
}

/// Only the blocks that have words are kept. They are sorted by their span, so that those of one
/// span share a sine table. Each block has its family first among its `forms`.
pub fn words(vocabulary: &Vocabulary, forms: &[[u32; 3]], n_channels: usize) -> Result<Words> {
    let blocks = &vocabulary.blocks;
    ensure!(
        vocabulary.root_shares
            && forms.len() == blocks.blocks.len()
            && forms.iter().all(|form| form[0] < 4),
        "expected the blocks of the default preset"
    );
    let mut used: Vec<_> =
        vocabulary.used().map(|(space, index)| (blocks.spaces[space].start, index)).collect();
    used.sort_by_key(|&(number, _)| span(&blocks.blocks[number]));
    let mut tables = Words::default();
    for (number, index) in used {
        let (block, words) = (&blocks.blocks[number], &vocabulary.words[index.features.clone()]);
        ensure!(
            span(block) < SHORT_MAX,
            "the model has too long a window to be exported; fit it on less"
        );
        // The symbols of a spectrum or a summary just count up. Only those with words have edges.
        let counts_up = block.spectrum.is_some() || block.summary.is_some();
        let symbols = if counts_up { &block.symbols[..1] } else { &block.symbols[..] };
        let with_edges: BTreeSet<usize> = if counts_up {
            words
                .iter()
                .map(|&word| word as usize / (block.n_words / block.symbols.len()))
                .collect()
        } else {
            (0..symbols.len()).collect()
        };
        let flags =
            FAMILY_FLAGS[forms[number][0] as usize] + SCALED_FLAG * usize::from(block.view.scaled);
        tables.blocks.push((
            span(block),
            block.margin(),
            symbols.len(),
            block.view.step.ilog2(),
            flags,
        ));
        tables.symbols.extend(symbols.iter().map(|own| (own.signal, own.value.min(SHORT_MAX))));
        tables.edges.extend(with_edges.into_iter().flat_map(|symbol| block.edges(symbol)));
        let mut kept = vec![0; block.n_words.div_ceil(8)];
        words.iter().for_each(|&word| kept[word as usize / 8] |= 1 << (word % 8));
        tables.kept.extend(kept);
        tables.features.extend(index.features.clone().map(|feature| feature as i64));
        tables.longest_span = span(block);
        tables.most_words = tables.most_words.max(block.n_words);
    }

    // Only the mixes that are read are kept, and numbered anew. They follow the channels.
    let read = tables.symbols.iter().filter_map(|(signal, _)| (signal / 2).checked_sub(n_channels));
    tables.mixes = read.map(|mix| mix as i64).collect::<BTreeSet<_>>().into_iter().collect();
    for (signal, _) in &mut tables.symbols {
        if let Ok(place) = tables.mixes.binary_search(&((*signal / 2) as i64 - n_channels as i64)) {
            *signal = 2 * (n_channels + place) + *signal % 2;
        }
        ensure!(
            *signal < SHORT_MAX,
            "the model has too many channels to be exported; fit it on less"
        );
    }
    Ok(tables)
}

/// A `muse_numbers`: the distinct values, codes for them and the bits of a code, if that is smaller
/// than the table. Otherwise it is the table itself, with no codes and 32 bits.
pub fn numbers(table: &[f32]) -> (Vec<f32>, Vec<u8>, usize) {
    let mut values = Vec::<f32>::new();
    for &value in table {
        if let Err(place) = values.binary_search_by(|other| other.total_cmp(&(value + 0.0))) {
            values.insert(place, value + 0.0); // The sum makes the two zeros one.
        }
        if values.len() > 256 {
            break;
        }
    }
    let bits = values.len().next_power_of_two().ilog2() as usize;
    if bits > 8 || 32 * values.len() + bits * table.len() + 24 > 32 * table.len() {
        return (table.to_vec(), Vec::new(), 32);
    }
    // The runtime reads two bytes at a time.
    let mut codes = vec![0; (bits * table.len()).div_ceil(8) + 2];
    for (i, value) in table.iter().enumerate() {
        let code = values.partition_point(|other| other < value) << (i * bits % 8);
        codes[i * bits / 8] |= code as u8;
        codes[i * bits / 8 + 1] |= (code >> 8) as u8;
    }
    (values, codes, bits)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::sum_block;

    #[test]
    fn a_block_has_a_bit_for_each_word() {
        let vocabulary = Vocabulary::new(sum_block(false), &[1, 3], true).unwrap();
        let tables = words(&vocabulary, &[[0, 1, 0]], 1).unwrap();
        assert_eq!((tables.blocks, tables.symbols), (vec![(2, 0, 1, 0, 0)], vec![(0, 0)]));
        assert_eq!((tables.edges, tables.kept), (vec![1.0, 2.0, 4.0], vec![0b1010]));
        assert!(words(&vocabulary, &[], 1).is_err());
    }

    #[test]
    fn codes_may_lie_across_bytes() {
        let table = [5.0, 1.0, 4.0, 2.0, 0.0, -0.0, 5.0, 5.0];
        assert_eq!(
            numbers(&table),
            (vec![0.0, 1.0, 2.0, 4.0, 5.0], vec![0b1100_1100, 0b100, 0b1001_0000, 0, 0], 3)
        );
        assert_eq!(numbers(&table[..3]), (table[..3].to_vec(), vec![], 32));
    }
}
