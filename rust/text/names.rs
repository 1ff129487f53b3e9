//! The usual names of a table's columns, and the roles that they stand for.

use std::sync::LazyLock;

use rustc_hash::FxHashMap;
use unicode_normalization::UnicodeNormalization;

/// Columns that a reader adds: a signal's times, and its label.
pub const SECONDS: &str = "(seconds)";
pub const LABEL: &str = "(label)";
/// Things that a recording may be of. Without an ending such as `id`, they may be measurements.
pub const OWNERS: &str = "animal speaker device unit engine motor bearing pump turbine";
/// Columns that are empty in most rows. Their names may end in `s` too.
pub const NOTES: &str = "note comment remark marker event annotation tag label";
/// The columns by which Raven's selection tables are known.
pub const RAVEN: [&str; 3] = ["selection", "begintime", "endtime"];

const ALONE: &[&str] = &[""];
const NUMBERED: &[&str] = &["", "s", "id", "no", "num", "number", "index"];
const IN_UNITS: &[&str] =
    &["sec", "secs", "seconds", "ms", "millis", "us", "micros", "ns", "nanos"];
const CASES: &str = "case series instance recording run trial sequence segment session episode";
const TIMES: &str = "time timestamp datetime timepoint timepoints timestep timeindex timeidx times \
    timems timeus timens timesec timestampms timestampus timestampns seconds secondselapsed \
    elapsed elapsedtime";

/// A role, a tier, words, and their endings. A later tier counts only where no column is in an
/// earlier one.
const USUAL: [(&str, u8, &str, &[&str]); 15] = [
    ("id", 0, "id uniqueid sampleid seqid", ALONE),
    ("id", 0, CASES, NUMBERED),
    ("time", 0, SECONDS, ALONE),
    ("time", 1, TIMES, ALONE),
    ("time", 2, "date step frame tick ts", ALONE),
    ("time", 3, "t", ALONE),
    ("time", 4, "timestamps datetimes unixtime unixtimestamp epochtime", ALONE),
    ("time", 4, "time timestamp timestamps elapsed unix epoch t", IN_UNITS),
    ("label", 0, LABEL, ALONE),
    ("label", 1, "label labels class classlabel classval classvalue classattribute target", ALONE),
    ("label", 2, "activity gesture category", ALONE),
    ("label", 3, "labelid labelname classid classname activityid activitylabel gestureid", ALONE),
    ("group", 0, "subject participant patient person user volunteer machine", NUMBERED),
    ("group", 0, OWNERS, &["id", "no", "num", "number"]),
    ("group", 1, "group fold", ALONE),
];

static ROLES: LazyLock<FxHashMap<String, (&str, u8)>> = LazyLock::new(|| {
    let mut roles = FxHashMap::default();
    for (role, tier, words, endings) in USUAL {
        for word in words.split(' ') {
            for ending in endings {
                roles.entry(format!("{word}{ending}")).or_insert((role, tier));
            }
        }
    }
    roles
});

/// A column's name without letter case, punctuation or a unit in brackets.
pub fn simplify(name: &str) -> String {
    if name == SECONDS || name == LABEL {
        return name.into();
    }
    let start = name.chars().take(200);
    let mut name: String = if name.is_ascii() { start.collect() } else { start.nfkc().collect() };
    if let (Some(open), Some(close)) = (name.find(['(', '[']), name.rfind([')', ']'])) {
        name.drain(open..close.max(open));
    }
    name.retain(char::is_alphanumeric);
    name.to_lowercase()
}

/// The role that a name plainly stands for. `T` may be a temperature, so it has none.
pub fn usual_role(name: &str) -> Option<&'static str> {
    let simple = simplify(name);
    ROLES.get(&simple).filter(|_| simple.len() > 1).map(|&(role, _)| role)
}

/// The positions of the columns with the likeliest names for a role.
pub fn usual_columns(names: &[impl AsRef<str>], role: &str) -> Vec<usize> {
    let tier = |name: &str| ROLES.get(&simplify(name)).filter(|own| own.0 == role).map(|own| own.1);
    let tiers: Vec<_> = names.iter().map(|name| tier(name.as_ref())).collect();
    let best = tiers.iter().flatten().min();
    (0..names.len()).filter(|&at| best.is_some() && tiers[at].as_ref() == best).collect()
}

pub fn is_note(name: &str) -> bool {
    let simple = simplify(name);
    NOTES.split(' ').any(|note| note == simple.strip_suffix('s').unwrap_or(&simple))
}

/// Whether a cell belongs in a row of units, of types or of rates.
pub fn is_unit(cell: &str) -> bool {
    let has_sign = || regex!(r"^\S{0,20}[/%°^]\S{0,20}$").is_match(cell);
    let units = regex!(concat!(
        r"^(?:|[(\[].*[)\]]|[\d.]+ ?[a-zA-Z]+|-+|[CFKT]|TS|RN",
        r"|[\u{b5}\u{3bc}numck]?(?:[smgVANWTSe]|Pa|Hz|bar|Nm)",
        r"|(?i:sec\w*|min|h|hr|yr|mo|dy|mn|deg.*|dps|rad|rpm|bpm|ppm|psi|hpa|mmhg|dbm?|lu?x|ohms?",
        r"|volts?|amps?|gauss|counts?|lsb|raw|a\.?u\.?|no.?units?|smp|avg|int\d*|float\d*|double",
        r"|str(?:ing)?))$"
    ));
    (cell.contains(['/', '%', '°', '^']) && has_sign()) || units.is_match(cell)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_known_however_they_are_written() {
        assert_eq!(simplify("Ｔime_stamp (ms) "), "timestamp");
        assert_eq!(simplify("a) (b"), "ab");
        assert_eq!(["Trial No.", "T", "x"].map(usual_role), [Some("id"), None, None]);
        assert_eq!(usual_columns(&["t", "date", "x", "Frame"], "time"), [1, 3]);
        assert!(usual_columns(&["x"], "label").is_empty());
        assert_eq!(["m/s^2", "µV", "", "flow"].map(is_unit), [true, true, true, false]);
    }
}
