//! Blocks that are being drawn. Their edges are shares from 0 to 1 until they are learned.

use crate::run::error::Result;
use crate::words::blocks::{Blocks, Family, Layout};

/// The arrays of a [`Layout`], in which each block is a word space of its own.
#[derive(Clone, Default)]
pub struct Draft {
    pub alphabet_size: usize,
    pub normalize_windows: bool,
    pub blocks: Vec<[u32; 4]>,
    pub forms: Vec<[u32; 3]>,
    pub symbols: Vec<[u32; 2]>,
    pub edges: Vec<f32>,
}

/// What a block is, apart from its symbols.
#[derive(Clone, Copy)]
pub struct Form {
    pub family: Family,
    pub window_length: usize,
    pub padding: usize,
    pub step: usize,
    pub is_scaled: bool,
}

impl Draft {
    /// Adds a block whose bins have even shares.
    pub fn push(&mut self, form: Form, symbols: &[[u32; 2]]) {
        let row = [form.window_length, form.padding, symbols.len(), self.blocks.len()];
        self.blocks.push(row.map(|x| x as u32));
        self.forms.push([form.family as u32, form.step as u32, form.is_scaled.into()]);
        self.symbols.extend_from_slice(symbols);
        let shares = (1..self.alphabet_size).map(|k| (k as f64 / self.alphabet_size as f64) as f32);
        for _ in symbols {
            self.edges.extend(shares.clone());
        }
    }

    /// Adds a spectrum or a summary: `size` symbols of one signal, numbered from 1.
    pub fn push_numbered(&mut self, form: Form, signal: usize, size: usize) {
        self.push(form, &Vec::from_iter((1..=size as u32).map(|k| [signal as u32, k])));
    }

    /// Adds the blocks of another draft, on channels that are `shift` further on.
    pub fn append(&mut self, other: &Draft, shift: usize) {
        for &[window, padding, size, _] in &other.blocks {
            self.blocks.push([window, padding, size, self.blocks.len() as u32]);
        }
        self.forms.extend_from_slice(&other.forms);
        let shifted = |&[signal, value]: &[u32; 2]| [signal + 2 * shift as u32, value];
        self.symbols.extend(other.symbols.iter().map(shifted));
        self.edges.extend_from_slice(&other.edges);
    }

    /// The blocks, for cases of so many channels and mixes.
    pub fn checked(&self, n_channels: usize) -> Result<Blocks> {
        Blocks::new(Layout {
            n_channels,
            alphabet_size: self.alphabet_size,
            normalize_windows: self.normalize_windows,
            bigrams: false,
            blocks: &self.blocks,
            forms: &self.forms,
            symbols: &self.symbols,
            edges: &self.edges,
        })
    }
}
