//! The manual, from a first cluster to the proofs.
//!
//! Read these in order:
//!
//! 1. [A first cluster](start), in ten minutes.
//! 2. [Choosing k and a quorum rule](quorums).
//! 3. [Settings, claims and topics](names).
//! 4. [Elections](elections).
//! 5. [Deployment](deployment).
//! 6. [Changing the voters](members).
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
page!(security);
page!(simulating_names in "simulating-names");
page!(simulator, "sim");
page!(start, "udp", "disk");
page!(storage);
page!(thin_links in "thin-links");
page!(traces);
page!(values);
page!(zenoh, "zenoh");
