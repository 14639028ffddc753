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
