package main

import (
	"bufio"
	"cmp"
	"context"
	"encoding/gob"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync"

	"github.com/gleaner-grid/gleaner/client"
	"github.com/gleaner-grid/gleaner/client/stage"
	"github.com/gleaner-grid/gleaner/internal/core/fault"
)

// A stage that goes on serving after the command returns runs in a second process,
// which inherits none of the job's streams. It gets the login by one pipe and
// answers by another. It gives up if the first process ends before the answer.
const detachedFlag = "detached"

type stageOutcome struct {
	Report  stage.Report
	Kind    fault.Kind
	Message string
}

func detach(ctx context.Context, config client.Config) (stage.Report, error) {
	self, err := os.Executable()
	if err != nil {
		return stage.Report{}, err
	}
	child := exec.Command(self, append([]string{"--" + detachedFlag + "=true"}, os.Args[1:]...)...)
	closeInheritedOnExec()
	child.SysProcAttr = ownSession()
	in, inErr := child.StdinPipe()
	out, outErr := child.StdoutPipe()
	if err := cmp.Or(inErr, outErr, child.Start()); err != nil {
		return stage.Report{}, err
	}
	defer in.Close()
	defer context.AfterFunc(ctx, func() { _ = in.Close() })()
	var outcome stageOutcome
	if err := cmp.Or(gob.NewEncoder(in).Encode(config), gob.NewDecoder(out).Decode(&outcome)); err != nil {
		return stage.Report{}, fmt.Errorf("the staging process ended early (%w); run the same command again to resume", cmp.Or(child.Wait(), err))
	} else if outcome.Message != "" {
		return stage.Report{}, fault.New(outcome.Kind, "%s", outcome.Message)
	}
	return outcome.Report, nil
}

func serveParent(ctx context.Context, work func(ctx context.Context, config client.Config, answer func(stage.Report, error)) error) error {
	var config client.Config
	parent := bufio.NewReader(os.Stdin)
	if err := gob.NewDecoder(parent).Decode(&config); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() { // it ends with the process
		_, _ = io.Copy(io.Discard, parent)
		cancel()
	}()
	var once sync.Once
	answer := func(report stage.Report, err error) {
		outcome := stageOutcome{Report: report, Kind: fault.KindOf(err)}
		if err != nil {
			outcome.Message = err.Error()
		}
		once.Do(func() { _ = gob.NewEncoder(os.Stdout).Encode(outcome) })
	}
	answer(stage.Report{}, work(ctx, config, answer))
	return nil
}
