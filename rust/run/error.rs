//! The one error type of the core.

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Error {
    /// A size, index or value that was handed in breaks a rule.
    #[error("{0}")]
    Invalid(String),
    #[error("interrupted")]
    Interrupted,
    #[error("could not start threads ({0}); try n_jobs=1")]
    Threads(String),
}

pub type Result<T> = std::result::Result<T, Error>;

/// Returns [`Error::Invalid`] with the formatted message unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::run::error::Error::Invalid(format!($($message)+)));
        }
    };
}
pub(crate) use ensure;
