package e2e

import "slices"

// client returns the command that uploads, or downloads, a file.
type client func(upload bool, local, url string) []string

// curl speaks plain FTP, which the front end relays.
func curl(flags ...string) client {
	return func(upload bool, local, url string) []string {
		direction := "--output"
		if upload {
			direction = "--upload-file"
		}
		return slices.Concat([]string{"curl", "--silent", "--show-error", "--globoff"}, flags, []string{direction, local, url})
	}
}

// globus is globus-url-copy.
func globus(flags ...string) client {
	return func(upload bool, local, url string) []string {
		ends := []string{url, "file://" + local}
		if upload {
			slices.Reverse(ends)
		}
		return slices.Concat([]string{"globus-url-copy"}, flags, ends)
	}
}

// parallel uses MODE E, in which downloads come straight from benefactors.
func parallel() client { return globus("-p", "4") }

func (s store) put(c client, local, path string) {
	s.Helper()
	s.Run(c(true, local, s.URL(path))...)
}

// fetch downloads path and compares it with the local file want.
func (s store) fetch(c client, path, want string) {
	s.Helper()
	got := s.Path("download")
	s.Run(c(false, got, s.URL(path))...)
	s.Same(want, got)
}

// fetchBothWays is fetch, direct and then relayed.
func (s store) fetchBothWays(path, want string) {
	s.Helper()
	s.fetch(parallel(), path, want)
	s.fetch(curl(), path, want)
}
