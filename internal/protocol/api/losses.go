package api

import "time"

// Losses is the part of a Status that tells what is known to be wrong with files.
type Losses struct {
	// FilesLost cannot be read whole. FilesDamaged can, but their durable copy or
	// origin is flawed, or their replicas disagree.
	FilesLost    int `json:"files_lost"`
	FilesDamaged int `json:"files_damaged"`
	// TrashDamaged counts lost or damaged files that were in the trash already.
	TrashDamaged int `json:"trash_damaged"`
	// FilesFailingFlush failed their last flush.
	FilesFailingFlush int `json:"files_failing_flush"`
	// Named has the worst of all these, at most 100 losses and 100 failures.
	Named []Loss `json:"losses"`
	// Recheck is set while every object in the durable tier is being looked at again.
	Recheck *Recheck `json:"recheck,omitempty"`
}

// Loss is what is wrong with one file.
type Loss struct {
	Path    Path      `json:"path"`
	Trashed bool      `json:"trashed,omitempty"`
	Lost    bool      `json:"lost"`
	Cause   string    `json:"cause"`
	Since   time.Time `json:"since"`
}

// Recheck is the progress, in versions, of a check of every object in the durable tier.
type Recheck struct {
	Why     string `json:"why"`
	Checked int    `json:"checked"`
	Total   int    `json:"total"`
}
