package core

// StageBlock returns the unit in which sites pass a file on, and check it. It is
// part of their protocol and of their caches' format.
func StageBlock(size Bytes) Bytes {
	const mostBlocks = 1 << 18
	block := MiB
	for block < MaxChunkSize && size/block > mostBlocks {
		block *= 2
	}
	return block
}

// MaxSites bounds the sites of a job.
const MaxSites = 4096
