//! The single-case kernel: the small blocks of one short case, many blocks at a time.
//!
//! A live system asks about one case, whose few windows cannot fill the lanes or repay the setting
//! up of each block. So here a team of symbols with one span slides together, and a crew
//! of blocks is counted together. Each sum is made in the same order as in a tile.

use fearless_simd::{i32x16, prelude::*};
use rustc_hash::FxHashMap;

use crate::run::lanes::{LANES, Lanes, Level, lanes_per_register, reuse, vectorised};
use crate::run::transpose::turn;
use crate::words::blocks::Block;
use crate::words::counting::root_shares;
use crate::words::fourier::Wave;
use crate::words::planes::{GROUP, GroupPlanes, WORDS, count_letters, spell_places};
use crate::words::spelling::lengthen;
use crate::words::views::{Signals, View};

/// Longer cases fill the lanes with their own stretches.
pub const MAX_STEPS: usize = 2048;
/// Bounds the size of a team's table.
const MAX_SPAN: usize = 256;

/// A signal as some blocks read it, and the most padding that they add.
struct Source {
    signal: usize,
    view: View,
    margin: usize,
}

struct Member {
    source: usize,
    margin: usize,
    /// Its block, and its place among that block's three symbols.
    block: usize,
    symbol: usize,
}

#[derive(Default)]
struct Team {
    members: Vec<Member>,
    /// For each step of a run: the members' cosines, their sines, and the two factors that turn
    /// sums of those into their values.
    table: Vec<[Lanes; 4]>,
    edges: [Lanes; 3],
}

/// For each symbol that is some block's place, its edges. Other lanes stay below all of theirs.
type Places = [Option<[Lanes; 3]>; 3];

pub struct SingleCaseKernel {
    /// The blocks' numbers. Each [`LANES`] of them are a crew.
    blocks: Vec<usize>,
    places: Vec<Places>,
    sources: Vec<Source>,
    teams: Vec<Team>,
}

#[derive(Default)]
pub struct Buffers {
    /// By crew, symbol and group of windows.
    letters: Vec<Lanes<u32>>,
    windows: Vec<Lanes<u32>>,
    planes: Vec<GroupPlanes>,
}

impl Team {
    fn add(&mut self, member: Member, wave: &Wave, edges: [f32; 3]) {
        let lane = self.members.len();
        for (step, row) in self.table.iter_mut().enumerate() {
            row.iter_mut().zip(wave.phase(step)).for_each(|(lanes, x)| lanes.0[lane] = x);
        }
        (0..3).for_each(|i| self.edges[i].0[lane] = edges[i]);
        self.members.push(member);
    }

    /// Spells each window of `x`, as `Wave::slide` and the planes do, for one register of members.
    /// Their runs are in the first lanes.
    #[inline(always)]
    fn spell<S: Simd>(
        &self,
        simd: S,
        (x, part): (&[Lanes], usize),
        tails: &mut [[S::f32s; 2]],
        out: &mut [S::u32s],
    ) {
        let (w, zero) = (self.table.len(), S::f32s::splat(simd, 0.0));
        let (n, mut latest, mut first) = (x.len() + 1 - w, S::u32s::splat(simd, 0), 0);
        let [low, middle, high] = &self.edges;
        let edges = [low.part(simd, part), middle.part(simd, part), high.part(simd, part)];
        while first < n {
            let (run, next) = x[first..].split_at(w);
            let (mut cosines, mut sines) = (zero, zero);
            for ((x, phase), tail) in run.iter().zip(&self.table).zip(&mut tails[..w]).rev() {
                cosines += x.part(simd, 0) * phase[0].part(simd, part);
                sines += x.part(simd, 0) * phase[1].part(simd, part);
                *tail = [cosines, sines];
            }
            let (mut cosines, mut sines) = (zero, zero);
            for (j, (phase, tail)) in self.table.iter().zip(&*tails).enumerate() {
                let (a, b) = (tail[0] + cosines, tail[1] + sines);
                let value = a * phase[2].part(simd, part) + b * phase[3].part(simd, part);
                latest = lengthen(latest, value, &edges);
                out[(first + j) / GROUP] = latest;
                let Some(x) = next.get(j) else { break };
                cosines += x.part(simd, 0) * phase[0].part(simd, part);
                sines += x.part(simd, 0) * phase[1].part(simd, part);
            }
            first += w;
        }
        let missing = n.next_multiple_of(GROUP) - n;
        out[(n - 1) / GROUP] = latest << (2 * missing as u32);
    }
}

impl SingleCaseKernel {
    /// Whether this kernel can count the block.
    pub fn takes(block: &Block) -> bool {
        let has_plans =
            block.symbols.iter().all(|symbol| symbol.is_place() || symbol.wave.is_some());
        block.is_small && block.span() <= MAX_SPAN && has_plans
    }

    /// For the `chosen` among `all`, which it must take.
    pub fn new(all: &[Block], mut chosen: Vec<usize>) -> SingleCaseKernel {
        chosen.sort_by_key(|&number| (all[number].view.step, all[number].span()));
        let mut places = vec![Places::default(); chosen.len().div_ceil(LANES)];
        let (mut sources, mut known, mut members) =
            (Vec::<Source>::new(), FxHashMap::default(), Vec::new());
        for (i, block) in chosen.iter().map(|&number| &all[number]).enumerate() {
            for (k, symbol) in block.symbols.iter().enumerate() {
                let position = k + 3 - block.symbols.len();
                let edges: [f32; 3] = block.edges(k).try_into().unwrap_or_default();
                let Some(wave) = &symbol.wave else {
                    let of_crew =
                        places[i / LANES][position].get_or_insert([Lanes([2.0; LANES]); 3]);
                    (0..3).for_each(|e| of_crew[e].0[i % LANES] = edges[e]);
                    continue;
                };
                let (signal, view, margin) = (symbol.signal, block.view, block.margin());
                let source =
                    *known.entry((signal, view.step, view.scaled)).or_insert(sources.len());
                match sources.get_mut(source) {
                    Some(known) => known.margin = known.margin.max(margin),
                    None => sources.push(Source { signal, view, margin }),
                }
                members.push((
                    block.span(),
                    Member { source, margin, block: i, symbol: position },
                    wave,
                    edges,
                ));
            }
        }
        // The sort is stable, so members with about as many windows stay together.
        members.sort_by_key(|entry| entry.0);
        let mut teams = Vec::<Team>::new();
        for (span, member, wave, edges) in members {
            if teams
                .last()
                .is_none_or(|team| team.members.len() == LANES || team.table.len() != span)
            {
                teams.push(Team { table: vec![Default::default(); span], ..Team::default() });
            }
            let last = teams.len() - 1;
            teams[last].add(member, wave, edges);
        }
        SingleCaseKernel { blocks: chosen, places, sources, teams }
    }

    /// Calls `emit(block, windows, shares, lane)` for each block. Its word `w` has the root share
    /// `shares[w].0[lane]`. The case has at most [`MAX_STEPS`].
    pub fn root_shares(
        &self,
        (all, signals): (&[Block], &Signals<f32>),
        buffers: &mut Buffers,
        level: Level,
        mut emit: impl FnMut(usize, u32, &[Lanes; WORDS], usize),
    ) {
        // No block has more windows than one over the steps.
        let n_groups = (signals.steps + 1).div_ceil(GROUP);
        self.begin((all, signals), n_groups, buffers, level);
        self.spell(signals, n_groups, buffers, level);
        let (mut counts, mut shares) = ([[0; LANES]; WORDS], [Lanes::<f32>::default(); WORDS]);
        let crews = self.blocks.chunks(LANES).zip(&buffers.windows);
        for ((crew, windows), letters) in crews.zip(buffers.letters.chunks(3 * n_groups)) {
            vectorised!(level, simd => {
                let used = windows.max().div_ceil(GROUP).max(1);
                let letters_of = |symbol: usize| &letters[symbol * n_groups..][..used];
                let n: i32x16<_> = windows.load(simd).bitcast();
                count_letters([letters_of(0), letters_of(1), letters_of(2)], n, (u16::MAX, true), &mut buffers.planes, &mut counts);
                let root_share = root_shares(windows.load(simd));
                shares.iter_mut().zip(&counts).for_each(|(share, count)| share.store(root_share(count)));
            });
            for (lane, &block) in crew.iter().enumerate() {
                emit(block, windows.0[lane], &shares, lane);
            }
        }
    }

    /// Finds each block's windows, and starts its letters with those of places, or else zeros.
    fn begin(
        &self,
        (all, signals): (&[Block], &Signals<f32>),
        n_groups: usize,
        buffers: &mut Buffers,
        level: Level,
    ) {
        let windows = reuse(&mut buffers.windows, self.places.len());
        let letters = reuse(&mut buffers.letters, 3 * n_groups * self.places.len());
        vectorised!(level, simd => {
            let crews = self.blocks.chunks(LANES).zip(&self.places).zip(windows);
            for (((crew, places), windows), letters) in crews.zip(letters.chunks_mut(3 * n_groups)) {
                *windows = Lanes::default();
                for (n, block) in windows.0.iter_mut().zip(crew.iter().map(|&number| &all[number])) {
                    let lengths = block.symbols.iter().map(|symbol| signals.lengths[symbol.signal].0[0]);
                    *n = block.windows_in(lengths.min().unwrap_or(0));
                }
                let bounds = [i32x16::splat(simd, 0), windows.load(simd).bitcast()];
                for (edges, letters) in places.iter().zip(letters.chunks_mut(n_groups)) {
                    match edges {
                        Some(edges) => spell_places(bounds, edges, letters),
                        None => letters.fill(Lanes::default()),
                    }
                }
            }
        })
    }

    fn spell(&self, signals: &Signals<f32>, n_groups: usize, buffers: &mut Buffers, level: Level) {
        let Buffers { letters, windows, .. } = buffers;
        vectorised!(level, simd => {
            // The sources lie end to end in a bank.
            let len_of = |source: &Source| signals.steps.div_ceil(source.view.step) + 2 * source.margin;
            let widest = self.sources.iter().map(len_of).fold(0, usize::max) + 3;
            // A member with fewer windows than its team reads on, and those letters are not counted.
            let size = self.sources.iter().map(len_of).sum::<usize>() + widest;
            let (mut bank, mut starts) = (Vec::with_capacity(size), Vec::with_capacity(self.sources.len()));
            let mut padded = vec![0.0; widest];
            for source in &self.sources {
                let start = -(source.margin as isize);
                starts.push(bank.len() + source.margin);
                bank.extend_from_slice(signals.stretch(simd, source.signal, source.view, start, len_of(source), &mut padded));
            }
            bank.resize(size, 0.0);
            let mut x = vec![Lanes::default(); widest];
            let mut tails = vec![[SimdBase::splat(simd, 0.0); 2]; widest.min(MAX_SPAN)];
            let spelled = &mut vec![SimdBase::splat(simd, 0); n_groups];
            let width = lanes_per_register(simd);
            for team in &self.teams {
                for (part, members) in team.members.chunks(width).enumerate() {
                    let of_member = |member: &Member| windows[member.block / LANES].0[member.block % LANES];
                    let (n, w) = (members.iter().map(of_member).fold(0, u32::max) as usize, team.table.len());
                    if n == 0 {
                        continue;
                    }
                    let x = &mut x[..(n + w - 1).next_multiple_of(4)];
                    turn(simd, &bank, |i| starts[members[i].source] - members[i].margin, members.len(), x);
                    team.spell(simd, (&x[..n + w - 1], part), &mut tails, spelled);
                    for (i, member) in members.iter().enumerate() {
                        let groups = &mut letters[(member.block / LANES * 3 + member.symbol) * n_groups..];
                        for (group, spelled) in groups.iter_mut().zip(&spelled[..n.div_ceil(GROUP)]) {
                            group.0[member.block % LANES] = spelled[i % width];
                        }
                    }
                }
            }
        })
    }
}
