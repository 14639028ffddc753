package main

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/gleaner-grid/gleaner/client"
	"github.com/gleaner-grid/gleaner/internal/core"
	"github.com/gleaner-grid/gleaner/internal/protocol/wire"
	"github.com/gleaner-grid/gleaner/internal/system/disk"
	"github.com/gleaner-grid/gleaner/internal/system/pace"
	"github.com/gleaner-grid/gleaner/internal/text/textfile"
)

// takeoverWait is longer than a change of leader takes.
const takeoverWait = 20 * time.Second

// dial logs in. It also tries the servers that it learned of last time, and waits while they elect a leader.
func dial(ctx context.Context, config client.Config) (*client.Client, error) {
	note, known := "", ""
	if dir, err := os.UserCacheDir(); err == nil && config.Server != "" {
		note = filepath.Join(dir, "gleaner", "servers", fmt.Sprintf("%.16x", sha256.Sum256([]byte(config.Server))))
		known, _ = textfile.Read(note, 64*core.KiB) // as a rule there is none
		config.Server += "," + known
	}
	for began := time.Now(); ; {
		store, err := client.Dial(ctx, config)
		if errors.Is(err, wire.ErrNoLeader) && time.Since(began) < takeoverWait && pace.Sleep(ctx, time.Second/2) {
			continue
		} else if err != nil {
			return nil, err
		}
		if now := strings.Join(store.Servers(), ","); note != "" && now != known && os.MkdirAll(filepath.Dir(note), 0o700) == nil {
			_ = disk.WriteFile(note, []byte(now), 0o600) // it is only a cache
		}
		return store, nil
	}
}
