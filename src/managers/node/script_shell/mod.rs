pub mod locate;
pub mod settings;
