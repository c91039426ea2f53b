//! Sockets, keys, files and real processes.
//!
//! Each cluster takes a loopback address of its own, which only Linux offers without setting up.
#![cfg(all(feature = "udp", feature = "disk", target_os = "linux"))]

mod agreement;
mod command_line;
mod conformance;
mod crashes;
mod disk;
mod disk_cost;
mod hostile_frames;
mod leaders;
mod measure;
mod namespaces;
mod network;
mod process;
mod samples;
mod support;
