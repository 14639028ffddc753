//go:build !linux

package main

// dropFromCache is never reached here: the jobs that call it need a test LAN.
func dropFromCache([]string) {}
