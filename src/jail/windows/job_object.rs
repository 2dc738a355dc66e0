//! The job object that holds the command and all that it starts.

use std::io;
use std::os::windows::io::{AsRawHandle, OwnedHandle};
use std::process::Child;
use std::ptr::{null, null_mut};
use std::time::Duration;

use windows_sys::Win32::Foundation::INVALID_HANDLE_VALUE;
use windows_sys::Win32::System::Diagnostics::ToolHelp::{
    CreateToolhelp32Snapshot, TH32CS_SNAPTHREAD, THREADENTRY32, Thread32First, Thread32Next,
};
use windows_sys::Win32::System::IO::{CreateIoCompletionPort, GetQueuedCompletionStatus};
use windows_sys::Win32::System::JobObjects as jobs;
use windows_sys::Win32::System::SystemServices::{
    JOB_OBJECT_MSG_ACTIVE_PROCESS_LIMIT, JOB_OBJECT_MSG_JOB_MEMORY_LIMIT,
};
use windows_sys::Win32::System::Threading::{OpenThread, ResumeThread, THREAD_SUSPEND_RESUME};

use super::sys::{check, own};
use crate::jail::watchdog::{Reached, Usage};
use crate::profile::{Limit, Limits};

/// Windows kills its processes when it is closed, however buildjail ends.
pub struct JobObject {
    job: OwnedHandle,
    /// Where Windows says that a limit has refused something.
    messages: OwnedHandle,
}

impl JobObject {
    pub fn new(limits: &Limits) -> io::Result<Self> {
        // SAFETY: null asks for no name, no inheritance and a new port. Both handles are new.
        let this = unsafe {
            Self {
                job: own(jobs::CreateJobObjectW(null(), null()))?,
                messages: own(CreateIoCompletionPort(INVALID_HANDLE_VALUE, null_mut(), 0, 1))?,
            }
        };
        let mut terms = jobs::JOBOBJECT_EXTENDED_LIMIT_INFORMATION::default();
        let basic = &mut terms.BasicLimitInformation;
        basic.LimitFlags = jobs::JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE;
        if let Some(procs) = limits.procs {
            basic.LimitFlags |= jobs::JOB_OBJECT_LIMIT_ACTIVE_PROCESS;
            basic.ActiveProcessLimit = procs.try_into().unwrap_or(u32::MAX);
        }
        if let Some(memory) = limits.memory {
            basic.LimitFlags |= jobs::JOB_OBJECT_LIMIT_JOB_MEMORY;
            terms.JobMemoryLimit = memory.try_into().unwrap_or(usize::MAX);
        }
        this.set(jobs::JobObjectExtendedLimitInformation, &terms)?;
        let port = jobs::JOBOBJECT_ASSOCIATE_COMPLETION_PORT {
            CompletionKey: null_mut(),
            CompletionPort: this.messages.as_raw_handle(),
        };
        this.set(jobs::JobObjectAssociateCompletionPortInformation, &port)?;
        Ok(this)
    }

    fn set<T>(&self, class: jobs::JOBOBJECTINFOCLASS, value: &T) -> io::Result<()> {
        let (job, value) = (self.job.as_raw_handle(), std::ptr::from_ref(value).cast());
        // SAFETY: Windows reads no more than the size that it is given.
        check(unsafe { jobs::SetInformationJobObject(job, class, value, size_of::<T>() as u32) })
    }

    /// Takes in a process that was created suspended, and only then lets it run.
    pub fn admit(&self, child: &Child) -> io::Result<()> {
        let job = self.job.as_raw_handle();
        // SAFETY: both handles are open.
        check(unsafe { jobs::AssignProcessToJobObject(job, child.as_raw_handle()) })?;
        let thread = first_thread(child.id())?;
        // SAFETY: the handle is open.
        check((unsafe { ResumeThread(thread.as_raw_handle()) } != u32::MAX).into())
    }

    /// Memory is left out: only the job's own limit watches it.
    pub fn usage(&self) -> Usage {
        let mut account = jobs::JOBOBJECT_BASIC_ACCOUNTING_INFORMATION::default();
        let (class, size) = (jobs::JobObjectBasicAccountingInformation, size_of_val(&account));
        let (job, into) = (self.job.as_raw_handle(), (&raw mut account).cast());
        // SAFETY: the buffer has the size that is given, and the type that the class calls for.
        unsafe { jobs::QueryInformationJobObject(job, class, into, size as u32, null_mut()) };
        let tenths_of_microseconds = (account.TotalUserTime + account.TotalKernelTime) as u64;
        Usage {
            cpu: Duration::from_micros(tenths_of_microseconds / 10),
            procs: account.ActiveProcesses.into(),
            ..Usage::default()
        }
    }

    pub fn note_refusals(&self, reached: &Reached) {
        let port = self.messages.as_raw_handle();
        let (mut message, mut key, mut detail) = (0, 0, null_mut());
        // SAFETY: the three pointers are to live variables.
        while unsafe { GetQueuedCompletionStatus(port, &mut message, &mut key, &mut detail, 0) }
            != 0
        {
            match message {
                JOB_OBJECT_MSG_ACTIVE_PROCESS_LIMIT => reached.add(Limit::Procs),
                JOB_OBJECT_MSG_JOB_MEMORY_LIMIT => reached.add(Limit::Memory),
                _ => {}
            }
        }
    }

    /// Waits a little for the processes to go, since until then they keep their files open.
    pub fn kill_all(&self) {
        // SAFETY: the handle is open.
        unsafe { jobs::TerminateJobObject(self.job.as_raw_handle(), 1) };
        (0..1000)
            .take_while(|_| self.usage().procs > 0)
            .for_each(|_| std::thread::sleep(Duration::from_millis(2)));
    }
}

/// `Child` does not give out the handle that it has.
fn first_thread(pid: u32) -> io::Result<OwnedHandle> {
    let mut entry =
        THREADENTRY32 { dwSize: size_of::<THREADENTRY32>() as u32, ..Default::default() };
    // SAFETY: the entry states its own size, and both handles are new.
    unsafe {
        let threads = own(CreateToolhelp32Snapshot(TH32CS_SNAPTHREAD, 0))?;
        check(Thread32First(threads.as_raw_handle(), &mut entry))?;
        while entry.th32OwnerProcessID != pid {
            check(Thread32Next(threads.as_raw_handle(), &mut entry))?;
        }
        own(OpenThread(THREAD_SUSPEND_RESUME, 0, entry.th32ThreadID))
    }
}
