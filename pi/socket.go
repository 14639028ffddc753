package pi

import (
	"net"
	"syscall"
)

// keepUrgentData has urgent bytes read with the rest. Clients send part of ABOR
// that way, and Python's ftplib sends its line end.
func keepUrgentData(conn net.Conn) {
	socket, ok := conn.(syscall.Conn)
	if !ok {
		return
	}
	if raw, err := socket.SyscallConn(); err == nil {
		_ = raw.Control(setUrgentInline)
	}
}

// hasHungUp asks the operating system whether the client has closed conn, since the goroutine that reads may not have run yet.
func hasHungUp(conn net.Conn) (gone bool) {
	if socket, ok := conn.(syscall.Conn); ok {
		if raw, err := socket.SyscallConn(); err == nil {
			_ = raw.Control(func(fd uintptr) { gone = peekEnd(fd) })
		}
	}
	return gone
}
