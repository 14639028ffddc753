package main

import (
	"slices"

	"github.com/gleaner-grid/gleaner/internal/testbed"
)

// stockClient is globus-url-copy as one user runs it.
type stockClient struct {
	host  *testbed.Host
	env   []string
	flags []string
}

func parallel(host *testbed.Host, flags ...string) stockClient {
	return stockClient{host: host, flags: append([]string{"-p", "4"}, flags...)}
}

// recursive copies the contents of one folder to another.
func recursive(host *testbed.Host) stockClient {
	return stockClient{host: host, flags: []string{"-r", "-cd", "-fast"}}
}

func (c stockClient) copy(from, to string) testbed.Command {
	if slices.Contains(c.flags, "-r") {
		from, to = from+"/", to+"/"
	}
	return testbed.Command{Args: slices.Concat([]string{"globus-url-copy"}, c.flags, []string{from, to}), Env: c.env, Host: c.host}
}

func (c stockClient) put(path, url string) testbed.Command { return c.copy("file://"+path, url) }

func (c stockClient) get(url string) func(to string) testbed.Command {
	return func(to string) testbed.Command { return c.copy(url, "file://"+to) }
}

func curl(host *testbed.Host, args ...string) testbed.Command {
	return testbed.Command{Args: append([]string{"curl", "--silent", "--show-error"}, args...), Host: host}
}

func curlGet(host *testbed.Host, url string) func(to string) testbed.Command {
	return func(to string) testbed.Command { return curl(host, "--output", to, url) }
}
