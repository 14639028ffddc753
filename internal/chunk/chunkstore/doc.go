// Package chunkstore keeps a benefactor's replicas on its disk, inside the
// space that the owner gave. It knows nothing of files, peers or the network.
//
// Under the store's folder:
//
//	data/store.json   format version and a random id
//	data/XX/ID        one chunk; XX is the low byte of the CRC32C of the id
//
// A chunk file is the chunk's bytes, then a footer, with big-endian numbers:
//
//	block table   4 bytes for each block
//	chunk id      16
//	length        4
//	version       4
//	magic         4, "GLNC"
//	CRC32C        4, of the footer up to here
//
// A chunk gets its name only once its content is synced, so a listed chunk is
// never torn. Only Open makes the folder "data", so nothing can be written
// under the mount point of a disk that has gone.
package chunkstore
