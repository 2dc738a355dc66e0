//! Threads for the calls that can block, so that the broker itself never does.

use std::sync::Arc;

use nix::errno::Errno;

use super::Answer;
use super::call::Call;
use super::listener::Reply;

const MOST_WORKERS: usize = 64;

/// Each worker holds a clone, which is how they are counted.
#[derive(Default)]
pub struct Workers(Arc<()>);

impl Workers {
    pub fn answer(&self, call: &Call, work: impl FnOnce() -> Answer + Send + 'static) -> Answer {
        if Arc::strong_count(&self.0) > MOST_WORKERS {
            return Err(Errno::EAGAIN);
        }
        let (token, ticket) = (self.0.clone(), call.ticket.clone());
        let body = move || {
            let answer = work();
            drop(token);
            ticket.reply(answer);
        };
        std::thread::Builder::new().spawn(body).map(|_| Reply::Later).map_err(|_| Errno::EAGAIN)
    }
}
