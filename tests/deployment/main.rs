//! Sockets, keys, files and real processes.
#![cfg(all(feature = "udp", feature = "disk", unix))]

mod conformance;
mod disk;
