// Package fleet keeps the soft state of the store: which benefactors are
// online, which replicas they hold, and what must be copied, restored or
// deleted to make that match the versions. All of it is rebuilt after a
// restart, from the namespace and from inventories.
//
// It gives orders and touches no file data. It knows no names and no users.
//
// Each job has a package under internal, which imports only those before it:
//
//	members    which benefactors are online, and their room and speed
//	deletion   orders to delete, orphans, and the freeze
//	locations  versions, chunks, and who holds them
//	cache      how much of each evictable file stays
//	repair     copies, restores, rebuilds and trims
//	fetch      chunks from origins
//	access     readers and uploads
//
// New connects the events that run the other way. The parts share one lock,
// because a decision to delete must see them all at the same moment.
package fleet
