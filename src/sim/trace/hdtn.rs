//! Reads the JSON contact plans of NASA's HDTN.

use serde::Deserialize;
use serde_json::Value;
use serde_json::error::Category;

use super::collect::Collector;
use super::error::{Fault, quote};
use super::options::Format;
use super::{Reader, Trace, text};

#[derive(Deserialize)]
#[serde(expecting = "an object with `contacts`")]
struct Plan {
    contacts: Vec<Entry>,
}

/// Some tools write the numbers as strings.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase", expecting = "an object")]
struct Entry {
    source: Value,
    dest: Value,
    start_time: Value,
    end_time: Value,
}

pub(super) fn read(text: &str, settings: &Reader) -> Result<Trace, Fault> {
    let plan: Plan = serde_json::from_str(text).map_err(explain)?;
    let mut out = Collector::new(settings, settings.notation());
    // The parser does not say where a value stood, but each entry has this key once.
    let mut lines =
        text::lines(text).flat_map(|(number, line)| line.matches("\"startTime\"").map(move |_| number));
    for entry in &plan.contacts {
        let line = lines.next().unwrap_or(1);
        out.attempt(|out| add(entry, line, out))?;
    }
    out.finish(Format::Hdtn, None)
}

fn add(entry: &Entry, line: usize, out: &mut Collector) -> Result<(), Fault> {
    let start = out.clock.moment(&plain(&entry.start_time), line)?;
    let end = out.clock.moment(&plain(&entry.end_time), line)?;
    let times = Collector::interval(start, end, line)?;
    let pair = out.pair(&plain(&entry.source), &plain(&entry.dest), line)?;
    out.contact(pair, times, line);
    Ok(())
}

/// A list or an object gives an empty field, so that it cannot become a node's name.
fn plain(value: &Value) -> String {
    match value {
        Value::String(text) => text.trim().to_owned(),
        Value::Number(number) => number.to_string(),
        _ => String::new(),
    }
}

fn explain(error: serde_json::Error) -> Fault {
    let message = error.to_string();
    let cause =
        quote(&message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause).replace('`', "'"));
    let advice = match error.classify() {
        Category::Data => format!(
            "it is JSON, but no HDTN contact plan ({cause}); give each of its `contacts` a source, dest, \
             startTime and endTime, or convert it to CSV with the columns a,b,start,end"
        ),
        _ => format!(
            "it is not valid JSON ({cause}); mend it, or convert it to CSV with the columns a,b,start,end"
        ),
    };
    Fault::malformed(advice).at(error.line().max(1))
}
