//! Two published SocioPatterns traces, from the folder that `KSET_TRACES` names.

use std::path::PathBuf;

use kset::sim::trace::{Format, Reader};

#[test]
#[ignore = "needs the published traces in KSET_TRACES"]
fn published_traces_have_their_published_sizes() {
    let folder = PathBuf::from(std::env::var_os("KSET_TRACES").expect("KSET_TRACES is not set"));
    for (file, sizes) in [
        ("sociopatterns_hospital_lyon_2010.dat", (75, 32_424, 347_520)),
        ("sociopatterns_workplace_invs13.dat", (92, 9_827, 987_640)),
    ] {
        let trace = Reader::new().read(folder.join(file)).unwrap();
        let summary = trace.summary();
        assert_eq!((summary.nodes, summary.records, summary.span.as_secs()), sizes);
        assert_eq!((summary.format, summary.notes.len()), (Format::SocioPatterns, 0));
    }
}
