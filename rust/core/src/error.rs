//! What can go wrong. The messages are written for the Python user.

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("family must be one of {known}; got {name:?}")]
    UnknownFamily { name: String, known: String },
    #[error("{argument} of the {family} copula must be {allowed}; got {value}")]
    Parameter { family: &'static str, argument: &'static str, allowed: &'static str, value: String },
    #[error("tau does not fix the {0} copula; give its parameters, or fit it with Vine.select")]
    NotByTau(&'static str),
    #[error("trees do not form a regular vine: {0}")]
    Structure(String),
    #[error("{0}")]
    Shape(String),
    #[error("interrupted")]
    Interrupted,
}

pub type Result<T> = std::result::Result<T, Error>;
