// Package namespace keeps the tree of names, who may do what in it, and the
// versions that its files, its trash and interrupted uploads refer to.
//
// Each version has exactly one referrer, and its State says which. Each
// operation is one transaction of a kv.Store, unless it says otherwise.
//
// It does not know where replicas are, touches no file data and speaks no
// protocol. Its messages never hold a path: clients search them for phrases
// such as "no such file", which a name could contain.
package namespace
