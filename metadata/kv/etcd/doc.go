// Package etcd is a kv.Store in an etcd cluster, for one leader at a time.
//
// The leader is whoever holds a key under a lease. It reads everything into
// memory, runs transactions there, and writes their changes through. etcd takes
// a write only while that key is still the leader's, and a read is answered only
// after etcd has said so, unless it asks for kv.WithLocalReads. It
// knows nothing of what it holds.
package etcd
