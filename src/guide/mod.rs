//! The manual, from a first cluster to the proofs.
//!
//! | To | Read |
//! |---|---|
//! | Build a first cluster, in ten minutes | [start] |
//! | Choose k and a quorum rule | [quorums] |
//! | Elect a leader, and fence off the last one | [elections] |
//! | Share a setting, or claim a task | [names] |
//! | Use kset from a shell or another language | [command], [http](self::http) |
//! | Run on a real network | [deployment], [thin_links], [zenoh](self::zenoh) |
//! | Replace a machine, recover a lost quorum, rotate the key, or upgrade | [runbook] |
//! | Change the voters or k from a program | [members] |
//! | Test a design before you deploy it | [simulator], [simulating_names], [traces] |
//!
//! Before a fleet depends on it, read about [storage], [security] and [faults]. The other pages are for reference.

/// Makes a module of a page of `docs`. Its snippets are compiled if the crate has the features that they need.
///
/// A page links to others by references that it defines at its end, as files. The first definition of a
/// reference counts, so here those of `links.md` take their place.
macro_rules! page {
    ($name:ident $(, $feature:literal)*) => {
        page!($name in stringify!($name) $(, $feature)*);
    };
    ($name:ident in $file:expr $(, $feature:literal)*) => {
        #[doc = include_str!("links.md")]
        #[cfg_attr(
            any(not(doctest), all($(feature = $feature),*)),
            doc = include_str!(concat!("../../docs/", $file, ".md"))
        )]
        pub mod $name {}
    };
}

page!(algorithms);
page!(checking);
page!(command);
page!(deployment);
page!(elections);
page!(faults);
page!(formats);
page!(glossary);
page!(http);
page!(limits);
page!(members);
page!(names);
page!(paper);
page!(protocols, "protocols");
page!(quorums);
page!(runbook);
page!(security);
page!(simulating_names in "simulating-names");
page!(simulator, "sim");
page!(start, "udp", "disk");
page!(storage);
page!(thin_links in "thin-links");
page!(traces);
page!(values);
page!(zenoh, "zenoh");
