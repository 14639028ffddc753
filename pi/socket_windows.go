package pi

import "syscall"

func setUrgentInline(fd uintptr) {
	const oobInline = 0x0100 // Winsock's SO_OOBINLINE, which package syscall lacks
	_ = syscall.SetsockoptInt(syscall.Handle(fd), syscall.SOL_SOCKET, oobInline, 1)
}

// peekEnd always reports false, since a peek would block. The goroutine that reads notices a closed connection.
func peekEnd(uintptr) bool { return false }
