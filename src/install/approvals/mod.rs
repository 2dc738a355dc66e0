pub mod builds;
pub mod first_list;
pub mod grants;
pub mod remedies;
