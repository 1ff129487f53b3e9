//! JSON Lines to columns.

use rustc_hash::FxHashMap;
use serde_json::{Map, Value};

/// A longer list could be a packet of samples as well as a channel for each item.
const LONGEST_LIST: usize = 4;
/// Lines with ever new keys would make a huge table of empty cells.
const MOST_KEYS: usize = 4096;
const LONGEST_KEY: usize = 1024;
pub const NO_OBJECT: &str = "is no JSON object";

#[derive(Default)]
pub struct Records {
    /// Nested keys are joined, as in `acc_x` and `acc_0`.
    pub names: Vec<String>,
    pub columns: Vec<String>,
    /// Each row's line.
    pub lines: Vec<u64>,
    /// The lines that are neither rows nor blank, each with the cause.
    pub bad: Vec<(u64, &'static str)>,
}

/// Splits a text whose first line has the number `first`. The known `names` keep their places.
pub fn split(text: &str, first: u64, names: Vec<String>) -> Records {
    let mut places: FxHashMap<_, _> = names.iter().cloned().zip(0..).collect();
    let columns = vec![String::new(); names.len()];
    let mut records = Records { names, columns, ..Records::default() };
    let mut cells = Vec::new();
    for (number, line) in (first..).zip(text.split('\n')) {
        cells.clear();
        let parsed = parse(line).and_then(|object| flatten("", Value::Object(object), &mut cells));
        let n_new = cells.iter().filter(|(name, _)| !places.contains_key(name)).count();
        match parsed {
            Err(_) if line.trim().is_empty() => {}
            Err(cause) => records.bad.push((number, cause)),
            Ok(()) if places.len() + n_new > MOST_KEYS => {
                records.bad.push((number, "has keys past the limit of 4,096"));
                break;
            }
            Ok(()) => {
                let mut row = vec![None; places.len() + n_new];
                for (name, cell) in cells.drain(..) {
                    let place = *places.entry(name).or_insert_with_key(|name| {
                        records.names.push(name.clone());
                        records.columns.push("\0".repeat(records.lines.len()));
                        records.names.len() - 1
                    });
                    row[place] = Some(cell);
                }
                for (column, cell) in records.columns.iter_mut().zip(row) {
                    column.push_str(cell.as_deref().unwrap_or(""));
                    column.push('\0');
                }
                records.lines.push(number);
            }
        }
    }
    records
}

/// Python writes `NaN` and `Infinity`, which are no JSON, and some programs end lines in commas.
fn parse(line: &str) -> Result<Map<String, Value>, &'static str> {
    let mended = || line.trim_end().trim_end_matches(',').replace("NaN", "null");
    serde_json::from_str(line)
        .or_else(|_| serde_json::from_str(&mended().replace("Infinity", "1e999")))
        .map_err(|_| NO_OBJECT)
}

fn flatten(
    name: &str,
    value: Value,
    cells: &mut Vec<(String, String)>,
) -> Result<(), &'static str> {
    let within = |key: String| if name.is_empty() { key } else { format!("{name}_{key}") };
    let cell = match value {
        _ if name.len() > LONGEST_KEY => return Err("has a key past the limit of 1,024 bytes"),
        Value::Object(object) => {
            return object.into_iter().try_for_each(|(key, own)| flatten(&within(key), own, cells));
        }
        Value::Array(items) if items.len() > LONGEST_LIST => {
            return Err("has a list of over four items, which may be channels or samples");
        }
        Value::Array(items) => {
            let mut items = items.into_iter().enumerate();
            return items.try_for_each(|(at, own)| flatten(&within(at.to_string()), own, cells));
        }
        Value::Null => String::new(),
        Value::String(text) => text.replace('\0', " "),
        Value::Number(number) => number.as_str().to_owned(),
        Value::Bool(truth) => truth.to_string(),
    };
    cells.push((name.to_owned(), cell));
    Ok(())
}
