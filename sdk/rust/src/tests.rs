//! The executor and the waits, against a scripted host.
