//! The flags that describe a jail.
