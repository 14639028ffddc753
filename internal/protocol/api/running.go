package api

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/gleaner-grid/gleaner/internal/core/fault"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
)

const (
	runningFile    = "server.json"
	runningVersion = 1
)

// Running is what a server that is ready leaves in its folder, for commands
// and scripts on the same machine. Whoever can read it is an operator.
type Running struct {
	Version int    `json:"version"`
	PID     int    `json:"pid"`
	FTP     string `json:"ftp"`
	HTTP    string `json:"http"`
	Cluster string `json:"cluster"`
	// Secret is the bearer token of the API.
	Secret string `json:"secret"`
	// Token is the operator's token, with an address on this machine.
	Token string `json:"token"`
}

// Write announces the server in dir.
func (r Running) Write(dir string) error {
	r.Version, r.PID = runningVersion, os.Getpid()
	text, err := json.MarshalIndent(r, "", "  ")
	if err != nil {
		return err
	}
	return disk.WriteFile(filepath.Join(dir, runningFile), append(text, '\n'), 0o600)
}

// RemoveRunning undoes Write.
func RemoveRunning(dir string) { _ = os.Remove(filepath.Join(dir, runningFile)) }

// ReadRunning finds the server of a folder. It may have been killed since.
func ReadRunning(dir string) (Running, error) {
	var r Running
	text, err := os.ReadFile(filepath.Join(dir, runningFile))
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return r, NotRunning(dir)
	case errors.Is(err, fs.ErrPermission):
		return r, fault.Wrap(fault.Permission, err, "run this as the user who runs the server, or use an operator's token")
	case err != nil:
		return r, err
	}
	return r, json.Unmarshal(text, &r)
}

// NotRunning is the error for a folder whose server does not answer.
func NotRunning(dir string) error {
	return fault.New(fault.Unavailable, "no server is running in %s; start one with `gleaner serve`, or name its folder with --dir", dir)
}
