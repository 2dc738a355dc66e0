//! What a jail hands back when its command has ended.

#[derive(Debug)]
pub struct Outcome {
    pub exit: Exit,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Code(i32),
    Signal(i32),
}

impl Exit {
    /// Ends buildjail the way that the command ended.
    pub fn end_this_process(self) -> ! {
        match self {
            Exit::Code(code) => std::process::exit(code),
            Exit::Signal(signal) => std::process::exit(128 + signal),
        }
    }
}
