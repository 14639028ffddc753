package pi

import "syscall"

func setUrgentInline(fd uintptr) {
	const oobInline = 0x0100 // Winsock's SO_OOBINLINE, which package syscall lacks
	_ = syscall.SetsockoptInt(syscall.Handle(fd), syscall.SOL_SOCKET, oobInline, 1)
}

// peekEnd leaves it to the goroutine that reads, since a peek would block.
func peekEnd(uintptr) bool { return false }
