package main

import (
	"os"

	"golang.org/x/sys/unix"
)

// dropFromCache has the next read of each file go to the disk.
func dropFromCache(paths []string) {
	for _, path := range paths {
		if file, err := os.Open(path); err == nil {
			_ = unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED) // only ever advice
			_ = file.Close()
		}
	}
}
