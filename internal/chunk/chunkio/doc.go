// Package chunkio moves chunks to and from benefactors: the HTTP protocol, both
// ends of it, and on top of that verified reads that fail over and writes that
// take bytes in any order. It knows nothing of FTP, names or users, and learns
// where chunks are from a core.Broker.
package chunkio
