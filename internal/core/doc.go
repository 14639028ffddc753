// Package core is the vocabulary that every part of Gleaner shares: ids, sizes,
// paths, users, chunks and versions. It does no I/O and knows no protocol.
package core
