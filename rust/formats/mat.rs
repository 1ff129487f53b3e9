//! The structure of MATLAB's files of the versions 5 to 7.
//!
//! After its header, a file is a run of elements, each a type code, a size and a body. A matrix's
//! body is again elements: flags, shape and name, and then its numbers or, in a cell array or a
//! struct, more matrices.

const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
const PLAIN_TYPES: [u32; 13] = [1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18];
/// The classes of matrices.
const CELL: u32 = 1;
const STRUCT: u32 = 2;
const OBJECT: u32 = 3;
const SPARSE: u32 = 5;
const FUNCTION: u32 = 16;
const OPAQUE: u32 = 17;
const COMPLEX_FLAG: u32 = 0x800;
/// Matrices may lie so deep within each other.
const DEEPEST: usize = 200;

#[derive(Clone, Copy)]
pub struct Format {
    pub is_little_endian: bool,
}

impl Format {
    /// Checks that each matrix has the parts that its class and its shape call for.
    ///
    /// Returns the bodies of the compressed elements, each of which unpacks to another run.
    pub fn check(self, run: &[u8]) -> Option<Vec<&[u8]>> {
        let (packed, matrices): (Vec<_>, Vec<_>) =
            self.elements(run)?.into_iter().partition(|&(kind, _)| kind == COMPRESSED);
        matrices.into_iter().try_for_each(|matrix| self.check_matrix(matrix, 0))?;
        Some(packed.into_iter().map(|(_, body)| body).collect())
    }

    fn word(self, bytes: &[u8]) -> Option<u32> {
        let read = if self.is_little_endian { u32::from_le_bytes } else { u32::from_be_bytes };
        bytes.first_chunk().copied().map(read)
    }

    /// The type code and the body of each element.
    fn elements(self, mut run: &[u8]) -> Option<Vec<(u32, &[u8])>> {
        let mut elements = Vec::new();
        while !run.is_empty() {
            let (tag, rest) = run.split_at_checked(8)?;
            let (kind, size) = (self.word(tag)?, self.word(&tag[4..])? as usize);
            // Up to four bytes share eight with their type and size.
            if let small_size @ 1.. = kind as usize >> 16 {
                elements.push((kind & 0xFFFF, tag[4..].get(..small_size)?));
                run = rest;
            } else {
                elements.push((kind, rest.get(..size)?));
                let padded = if kind == COMPRESSED { size } else { size.next_multiple_of(8) };
                run = rest.get(padded..).unwrap_or_default();
            }
        }
        Some(elements)
    }

    fn check_matrix(self, (kind, body): (u32, &[u8]), depth: usize) -> Option<()> {
        let require = |condition: bool| condition.then_some(());
        require(kind == MATRIX && depth < DEEPEST)?;
        if body.is_empty() {
            return Some(());
        }
        let elements = self.elements(body)?;
        let n_plain = elements.iter().take_while(|(kind, _)| PLAIN_TYPES.contains(kind)).count();
        let ([(_, flags), (_, shape), _name, arrays @ ..], matrices) = elements.split_at(n_plain)
        else {
            return None;
        };
        let flags = self.word(flags).filter(|_| flags.len() == 8)?;
        let class = flags & 0xFF;
        if class != FUNCTION && class != OPAQUE {
            let mut sizes = shape.chunks(4).map(|size| self.word(size));
            let n_values = sizes.try_fold(1_usize, |n, size| n.checked_mul(size? as usize))?;
            require(shape.len() >= 8 && (class == SPARSE || n_values <= body.len()))?;
            let n_arrays =
                if class == SPARSE { 3 } else { 1 } + usize::from(flags & COMPLEX_FLAG > 0);
            require(match class {
                CELL => matrices.len() == n_values,
                STRUCT | OBJECT => true,
                _ => arrays.len() == n_arrays && matrices.is_empty(),
            })?;
        }
        matrices.iter().try_for_each(|&matrix| self.check_matrix(matrix, depth + 1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shape_must_fit_its_numbers() {
        let check = |n_rows: u32, length: usize| {
            let words = [MATRIX, 56, 6, 8, 6, 0, 5, 8, n_rows, 1, 0x1_0001, 88, 9, 8, 0, 0];
            let bytes: Vec<_> = words.into_iter().flat_map(u32::to_le_bytes).collect();
            Format { is_little_endian: true }.check(&bytes[..length]).is_some()
        };
        assert_eq!([check(1, 64), check(1 << 30, 64), check(1, 60)], [true, false, false]);
    }
}
