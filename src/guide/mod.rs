//! The manual, from a first cluster to the proofs.
//!
//! | To | Read |
//! |---|---|
//! | Build a first cluster, in ten minutes | [A first cluster](start) |
//! | Choose k and a quorum rule | [Choosing k](quorums) |
//! | Elect a leader, and fence off the last one | [Electing a leader](elections) |
//! | Share a setting, or claim a task | [Settings, claims and topics](names) |
//! | Use kset from a shell or another language | [The command](command), [The HTTP API](self::http) |
//! | Run on a real network | [Deploying](deployment), [Thin links](thin_links), [Over Zenoh](self::zenoh) |
//! | Replace a machine, recover a lost quorum, rotate the key, or upgrade | [The runbook](runbook) |
//! | Change the voters or k from a program | [Changing the voters](members) |
//! | Test a design before you deploy it | [The simulator](simulator), [Simulating elections](simulating_names), [Contact traces](traces) |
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
