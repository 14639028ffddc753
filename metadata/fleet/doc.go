// Package fleet keeps the soft state of the store: which benefactors are
// online, which replicas they hold, and what must be copied, restored or
// deleted to make that match the versions. All of it is rebuilt after a
// restart, from the namespace and from inventories.
//
// It gives orders and touches no file data. It knows no names and no users.
package fleet
