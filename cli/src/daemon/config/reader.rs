//! Reads a config file: TOML whose keys are the flags' names.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use toml::Spanned;
use toml::de::{DeTable, DeValue};
use xamp_lse::decode_text;

use crate::text::is_control;

const MAX_FILE_BYTES: usize = 1 << 20;

/// How alike a wrong key and a right one must be, from 0 to 1, for one to be a slip for the other.
const SLIP_LIKENESS: f64 = 0.8;

/// What a program's config file says.
pub(crate) trait Keyed: Default + 'static {
    const KEYS: &[Key<Self>];
    /// A key with a list, for a complaint to show.
    const LIST_EXAMPLE: &str;

    /// Judges the lists' lengths, after each key.
    fn check(&self) -> Result<(), String>;
}

type Setter<Options> = fn(&mut Options, &str) -> Result<(), String>;

/// What a key takes besides one text or number.
#[derive(Clone, Copy, PartialEq)]
enum Form {
    Single,
    List,
    Switch,
}

pub(crate) struct Key<Options> {
    name: &'static str,
    form: Form,
    set: Setter<Options>,
}

pub(crate) const fn single<Options>(name: &'static str, set: Setter<Options>) -> Key<Options> {
    Key { name, form: Form::Single, set }
}

pub(crate) const fn list<Options>(name: &'static str, set: Setter<Options>) -> Key<Options> {
    Key { name, form: Form::List, set }
}

pub(crate) const fn switch<Options>(name: &'static str, set: Setter<Options>) -> Key<Options> {
    Key { name, form: Form::Switch, set }
}

/// What is wrong with a config file, and where.
#[derive(Debug, PartialEq)]
pub(super) struct Problem {
    pub(super) line: usize,
    pub(super) complaint: String,
}

impl Problem {
    fn at(text: &str, offset: usize, complaint: String) -> Self {
        let line = 1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count();
        Self { line, complaint }
    }
}

/// Reads a config file. The error is one line that starts with `file:line:`.
pub(crate) fn read<Options: Keyed>(path: &Path) -> Result<Options, String> {
    let shown = path.display();
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes))
        .map_err(|cause| format!("cannot read {shown}: {cause}; give --config a readable file"))?;
    if bytes.len() > MAX_FILE_BYTES {
        return Err(format!("{shown} is over 1 MiB, too large for a config; check --config"));
    }
    parse(&bytes).map_err(|Problem { line, complaint }| format!("{shown}:{line}: {complaint}"))
}

pub(super) fn parse<Options: Keyed>(bytes: &[u8]) -> Result<Options, Problem> {
    let text =
        decode_text(bytes).map_err(|why| Problem { line: why.line, complaint: why.to_string() })?;
    let table =
        DeTable::parse(&text).map_err(|error| bad_syntax(&text, &error, Options::LIST_EXAMPLE))?;
    let mut entries: Vec<_> = table.get_ref().iter().collect();
    entries.sort_by_key(|(spelling, _)| spelling.span().start);

    let mut options = Options::default();
    let mut seen = Vec::new();
    for (spelling, value) in entries {
        let here = |complaint| Problem::at(&text, spelling.span().start, complaint);
        if value.get_ref().is_table() {
            let cure = "write each setting at the top level, as key = \"value\"";
            return Err(here(format!("{:?} starts a section: {cure}", spelling.get_ref())));
        }
        let key = find_key::<Options>(spelling.get_ref()).map_err(here)?;
        if seen.contains(&key.name) {
            return Err(here(format!("{} is set twice: remove one", key.name)));
        }
        seen.push(key.name);
        for item in items(key.form, value) {
            scalar(key.form, &text, item)
                .and_then(|typed| (key.set)(&mut options, typed.trim()))
                .map_err(|why| {
                Problem::at(&text, item.span().start, format!("bad {}: {why}", key.name))
            })?;
        }
        options.check().map_err(here)?;
    }
    Ok(options)
}

/// Takes a key in any letter case, with `_` for `-`, and with a flag's dashes.
fn find_key<Options: Keyed>(spelling: &str) -> Result<&'static Key<Options>, String> {
    let name = spelling.trim().trim_start_matches('-').to_lowercase().replace('_', "-");
    if let Some(key) = Options::KEYS.iter().find(|key| key.name == name) {
        return Ok(key);
    }
    let names = || Options::KEYS.iter().map(|key| key.name);
    let nearest = names()
        .map(|known| (strsim::jaro_winkler(&name, known), known))
        .max_by(|one, other| one.0.total_cmp(&other.0));
    let cure = match nearest {
        Some((likeness, known)) if likeness >= SLIP_LIKENESS => format!("did you mean {known:?}?"),
        _ => format!("the keys are {}", names().collect::<Vec<_>>().join(", ")),
    };
    Err(format!("unknown key {spelling:?}: {cure}"))
}

fn items<'a, 'text>(
    form: Form,
    value: &'a Spanned<DeValue<'text>>,
) -> &'a [Spanned<DeValue<'text>>] {
    match value.get_ref() {
        DeValue::Array(items) if form == Form::List => items,
        _ => std::slice::from_ref(value),
    }
}

/// A value as it would be typed behind a flag.
fn scalar<'a>(
    form: Form,
    text: &'a str,
    value: &'a Spanned<DeValue<'_>>,
) -> Result<&'a str, String> {
    match value.get_ref() {
        DeValue::String(string) => Ok(string),
        DeValue::Boolean(is_on) if form == Form::Switch => Ok(if *is_on { "yes" } else { "no" }),
        // Not its value: the cluster 1_000 is not the cluster 1000.
        DeValue::Integer(_) | DeValue::Float(_) => Ok(text.get(value.span()).unwrap_or_default()),
        other => Err(format!("give one value in double quotes, not this {}", other.type_str())),
    }
}

fn bad_syntax(text: &str, error: &toml::de::Error, list_example: &str) -> Problem {
    let offset = error.span().map_or(0, |span| span.start);
    let mut problem = Problem::at(text, offset, String::new());
    let line = text.lines().nth(problem.line - 1).unwrap_or_default();
    let setting = line.split('#').next().unwrap_or_default();
    // Word processors and web pages leave these behind, and they are hard to see.
    let is_lookalike = |character: &char| {
        !character.is_ascii() && (!character.is_alphanumeric() || is_control(*character))
    };
    problem.complaint = if error.message().contains("duplicate key") {
        let key = error.span().and_then(|span| text.get(span)).unwrap_or("a key");
        format!("{key} is set twice: remove one, or give a list, as in {list_example}")
    } else if let Some(character) = setting.chars().find(is_lookalike) {
        let code = u32::from(character);
        format!(
            "{character:?} (U+{code:04X}) is not TOML: retype the line with plain spaces and \""
        )
    } else {
        format!("{}: write each setting as key = \"value\"", error.message())
    };
    problem
}
