// Package metadata joins the namespace, which is stored, to the fleet, which is
// rebuilt in memory after each start. It opens reads and uploads, commits
// versions in the order that the promises need, and sees that each reaches the
// durable tier and in the end leaves it.
//
// It touches no file data: that is for the Copier and the Tier that it is
// given.
package metadata
