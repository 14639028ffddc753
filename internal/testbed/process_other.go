//go:build !linux

package testbed

import (
	"errors"
	"os"
	"syscall"
)

func attributes(bool) *syscall.SysProcAttr { return nil }

func signalGroup(p *os.Process, signal syscall.Signal) error { return p.Signal(signal) }

func freeze(*os.Process, bool) error {
	return errors.New("the test bed freezes processes only on Linux")
}

func holdForks() (release func()) { return func() {} }
