//! Knows, by their first lines, the documents that people take for traces.

use super::error::Fault;
use super::rows::{self, SAMPLE};

/// What to do with a file that says where nodes are.
pub(super) const FROM_POSITIONS: &str =
    "work out when each pair of nodes is in radio range, and write that as lines of `a b first last`";

/// What to do with a graph in a format that is not read.
pub(super) const FROM_GRAPH: &str =
    "if its edges have times, convert them to CSV with the columns a,b,start,end";

/// How a line begins, what that makes the file, and what to do with it. Earlier entries are more exact.
const MARKS: [(&[&str], &str, &str); 9] = [
    (
        &["$node_(", "$ns_ ", "$ns ", "$god_ "],
        "an ns-2 movement script, which holds no contacts",
        FROM_POSITIONS,
    ),
    (&["<gpx", "<kml", "<fcd-export"], "an XML file of positions, which holds no contacts", FROM_POSITIONS),
    (&["<gexf"], "a graph in GEXF, an XML format that is not read", FROM_GRAPH),
    (&["<graphml"], "a graph in GraphML, an XML format that is not read", FROM_GRAPH),
    (&["<?xml"], "XML, which is not read", FROM_GRAPH),
    (&["*Vertices", "*vertices"], "a graph in Pajek's format, which is not read", FROM_GRAPH),
    (&["graph [", "node ["], "a graph in GML, which is not read", FROM_GRAPH),
    (&["digraph ", "graph {", "graph G {", "strict graph"], "a graph in DOT, which is not read", FROM_GRAPH),
    (&["%%MatrixMarket"], "a Matrix Market file: a static graph, which has no times", FROM_GRAPH),
];

/// Refuses such a document, and says what it is.
pub(super) fn check(text: &str) -> Result<(), Fault> {
    // An XML file may be one long line, and a spreadsheet may have quoted each line.
    let starts = super::text::lines(text).take(SAMPLE).flat_map(|(_, line)| {
        let line = line.trim_start_matches([' ', '\t', '"']);
        [
            line,
            line.strip_prefix("<?xml")
                .and_then(|rest| rest.split_once("?>"))
                .map_or("", |(_, root)| root.trim_start()),
        ]
    });
    let starts: Vec<_> = starts.collect();
    let is_found = |marks: &[&str]| starts.iter().any(|line| marks.iter().any(|mark| line.starts_with(mark)));
    match MARKS.iter().find(|(marks, ..)| is_found(marks)) {
        Some((_, what, advice)) => Err(Fault::malformed(format!("it is {what}; {advice}"))),
        None => Ok(()),
    }
}

/// Whether the text opens a JSON object, or an array of objects or arrays. A title in brackets does not.
pub(super) fn is_json(text: &str) -> bool {
    let mut letters = rows::content(text).flat_map(|(_, line)| line.chars()).filter(|c| !c.is_whitespace());
    matches!(
        (letters.next(), letters.next()),
        (Some('{'), Some('"' | '\'' | '}')) | (Some('['), Some('{' | '['))
    )
}
