// Particles inside nekRS v23. It has run on the serial backend; CUDA and HIP are UNTRIED.
//
// In the case's .udf:
//
//   #include "particles_nekrs.hpp"
//   in UDF_ExecuteStep:                       semParticles::step(nrs, time, tstep);
//   in UDF_Setup, for two-way coupling:       udf.uEqnSource = semParticles::force;
//
// Run with:  export CPATH="$(dirname "$(particles link --module)")"
//            export LDFLAGS="-Wl,--no-as-needed $(particles link --libs)"
//
// NEKRS_UDF_LDFLAGS cannot serve: nekRS adds a blank to it, which CMake refuses.
//
// The particles are those of particles.yaml, and go to runs/particles. They are checkpointed at each output step.
// If that folder holds a run already, it goes on from the time of the restart. A face's tag is its boundary id;
// name the periodic directions in particles.yaml.
#pragma once

#include <cstdio>
#include <string>
#include <vector>

#include "particles.h"

namespace semParticles {

// The library has printed why, and every rank has the same code.
inline void check(int code) {
  if (code != PARTICLES_OK) MPI_Abort(platform->comm.mpiComm, code);
}

inline dfloat *component(nrs_t *nrs, occa::memory field, int number) {
  return static_cast<dfloat *>(field.ptr()) + number * nrs->fieldOffset;
}

inline void start(nrs_t *nrs, double time) {
  mesh_t *mesh = nrs->meshV;
  const std::string mode = platform->device.mode();
  const bool onDevice = mode == "CUDA" || mode == "HIP";
  if ((!onDevice && mode != "Serial") || platform->options.compareArgs("MOVING MESH", "TRUE")) {
    if (platform->comm.mpiRank == 0) std::puts("particles: only fixed meshes on Serial, CUDA or HIP are supported");
    check(PARTICLES_BAD_INPUT);
  }

  constexpr int width = 12;
  constexpr int theirFace[6] = {4, 2, 1, 3, 0, 5};  // of r-, r+, s-, s+, t-, t+
  std::vector<int> numbers(mesh->Nelements);
  std::vector<char> tags(mesh->Nelements * 6 * width, 0);
  for (dlong e = 0; e < mesh->Nelements; ++e) {
    numbers[e] = nek::lglel(e);
    for (int f = 0; f < 6; ++f) {
      const int id = mesh->EToB[6 * e + theirFace[f]];
      if (id > 0) std::snprintf(&tags[(6 * e + f) * width], width, "%d", id);
    }
  }
  const int storage = sizeof(dfloat) + (onDevice ? PARTICLES_DEVICE : 0);
  check(particles_mesh(MPI_Comm_c2f(platform->comm.mpiComm), 3, mesh->Nq, mesh->Nelements, storage, mesh->o_x.ptr(),
                       mesh->o_y.ptr(), mesh->o_z.ptr(), numbers.data()));
  check(particles_faces(tags.data(), width, nullptr));
  check(particles_start("particles.yaml", "runs/particles", PARTICLES_AUTO, time, component(nrs, nrs->o_U, 0),
                        component(nrs, nrs->o_U, 1), component(nrs, nrs->o_U, 2)));
}

inline bool running = false;
inline int taken = 0;       // steps since nekRS started
inline bool fresh = false;  // the particles had not pushed before that

inline void step(nrs_t *nrs, double time, int tstep) {
  taken = tstep;
  if (tstep == 0) {
    start(nrs, time);
    running = true;
    return;
  }
  if (!nrs->timeStepConverged) return;  // the hook also follows each corrector
  check(particles_step(time, component(nrs, nrs->o_U, 0), component(nrs, nrs->o_U, 1), component(nrs, nrs->o_U, 2)));
  if (nrs->lastStep) {
    check(particles_finish());
    running = false;
  } else if (nrs->isOutputStep) {
    check(particles_checkpoint());
  }
}

// Overwrites o_FU, which is an acceleration. Call it first in a source function of your own.
inline void force(nrs_t *nrs, dfloat, occa::memory, occa::memory o_FU) {
  if (!running) return;  // nekRS also asks before step 0, to estimate dt
  check(particles_feedback(component(nrs, o_FU, 0), component(nrs, o_FU, 1), component(nrs, o_FU, 2)));
  // While nekRS raises its order in time, it passes on less than half of a force that has just set in. So new
  // particles' first push is held back, and made up in the next step.
  const dlong nodes = nrs->meshV->Nlocal;
  if (taken == 0) fresh = platform->linAlg->amaxMany(nodes, 3, nrs->fieldOffset, o_FU, platform->comm.mpiComm) == 0;
  const dfloat share = fresh && taken == 1 ? 0 : fresh && taken == 2 ? 2 : 1;
  platform->linAlg->aydxMany(nodes, 3, nrs->fieldOffset, 0, share, nrs->o_rho, o_FU);
}

}  // namespace semParticles
