//go:build unix

package pi

import (
	"errors"
	"syscall"
)

func setUrgentInline(fd uintptr) {
	_ = syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_OOBINLINE, 1)
}

func peekEnd(fd uintptr) bool {
	n, _, err := syscall.Recvfrom(int(fd), make([]byte, 1), syscall.MSG_PEEK) // the socket does not block
	return (err == nil && n == 0) || errors.Is(err, syscall.ECONNRESET)
}
