package fault

import (
	"context"
	"errors"
	"slices"
	"syscall"
)

// MayPass reports whether err is probably temporary: whatever its kind, its
// cause is the state of the machine, so that the same call may work later. A
// settings file on an unreachable network disk is an example.
func MayPass(err error) bool {
	return slices.ContainsFunc([]error{
		syscall.EIO, syscall.ESTALE, syscall.ENOTCONN, syscall.ETIMEDOUT, syscall.EHOSTDOWN, syscall.EHOSTUNREACH, syscall.ENETDOWN, syscall.ENETUNREACH,
		syscall.ECONNABORTED, syscall.EMFILE, syscall.ENFILE, syscall.ENOMEM, syscall.ENOSPC, syscall.EDQUOT, syscall.EAGAIN, syscall.EBUSY, syscall.EINTR,
		syscall.EADDRINUSE, context.DeadlineExceeded,
	}, func(cause error) bool { return errors.Is(err, cause) })
}
