/* Closes the loop at a fixed sample rate, as real agents would: measure, exchange, then hold u and
 * take an Euler step of xi. Between samples the plant runs on, in fine steps.
 *
 *   closed-loop [SAMPLES_PER_UNIT_OF_TIME [SEED]]
 *
 * The rate is the problem's by default. The seed is that of its loss and noise, and 0 leaves those out.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "world.h"

enum { INPUTS = WORLD_NODES * PHLEET_PORTS, CONTROLLER_STATES = WORLD_NODES * PHLEET_STATES };
static double x[WORLD_STATES], xi[CONTROLLER_STATES + 1], xi_rate[CONTROLLER_STATES + 1], y[INPUTS + 1], u[INPUTS + 1];

/* The classical Runge-Kutta step. Returns the closest approach in it. */
static double advance_plant(double length) {
  static const double weights[4] = {1.0 / 6, 1.0 / 3, 1.0 / 3, 1.0 / 6};
  static double start[WORLD_STATES], stage[WORLD_STATES], slope[WORLD_STATES];
  for (int r = 0; r < WORLD_STATES; ++r) start[r] = stage[r] = x[r];
  for (int s = 0; s < 4; ++s) {
    plant_rate(stage, u, slope);
    for (int r = 0; r < WORLD_STATES; ++r) {
      x[r] += length * weights[s] * slope[r];
      stage[r] = start[r] + length * (s < 2 ? 0.5 : 1) * slope[r];
    }
  }
  return plant_closest_between(start, x);
}

int main(int count, char** words) {
  const double step = PHLEET_DURATION / PHLEET_STEPS;
  const double usual_rate = PHLEET_RATE > 0 ? PHLEET_RATE : fmax(50 / step, 4.0 * WORLD_LEAST_RATE);
  const double rate = count > 1 ? strtod(words[1], NULL) : usual_rate;
  const char* seed = count > 2 ? words[2] : "1";
  const int is_whole = seed[0] != '\0' && seed[strspn(seed, "0123456789")] == '\0';
  if (!(rate > 0 && rate * step <= 1e9) || !is_whole || !radio_open(rate, strtoull(seed, NULL, 10))) {
    fputs("usage: closed-loop [SAMPLES_PER_UNIT_OF_TIME [SEED]], with a positive rate that is not too high, ", stderr);
    fputs("and a whole seed\n", stderr);
    return 2;
  }
  if (rate < WORLD_LEAST_RATE)
    fprintf(stderr, "warning: this controller is unstable at rates under about %g. Use a higher one\n",
            1.0 * WORLD_LEAST_RATE);
  world_start(x, xi);
  double cost = plant_state_cost(x);
  double closest = plant_closest(x);
  double excursion = plant_excursion(x);
  double time = 0;
  long long samples = 0;
  for (long k = 1; k <= PHLEET_STEPS; ++k) {
    while (time < (double)k * step) {
      if (time >= (double)samples / rate) {
        plant_output(x, y);
        radio_control(phleet_slice_at(time), xi, y, u, xi_rate);
#if PHLEET_SENSES
        sensors_control(x, y, u);
#endif
        for (int r = 0; r < CONTROLLER_STATES; ++r) xi[r] += xi_rate[r] / rate;
        ++samples;
      }
      const double next = fmin(fmin((double)samples / rate, (double)k * step), time + step / WORLD_SUBSTEPS);
      closest = fmin(closest, advance_plant(next - time));
      excursion = fmax(excursion, plant_excursion(x));
      for (int r = 0; r < INPUTS; ++r) cost += WORLD_CONTROL_WEIGHT * u[r] * u[r] * (next - time) / step;
      time = next;
    }
    cost += plant_state_cost(x);
  }
  printf("rate %g cost %.6g", rate, cost);
  if (isfinite(closest)) printf(" closest %.4g", closest);
  if (WORLD_HAS_BOUNDS) printf(" excursion %.4g", excursion);
  puts(isfinite(cost) ? "" : " diverged");
  return isfinite(cost) ? 0 : 1;
}
