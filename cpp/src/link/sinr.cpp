#include "link/sinr.hpp"

#include <cmath>
#include <utility>

#include "simd/reading.hpp"
#include "threads/stop_check.hpp"

namespace guss {

void Reception::seat(const Scene& scene, Index f, const Broadcast& sent, bool everybody) {
  receivers_ = scene.size.receive_antennas;
  firsts_.assign(scene.size.users, kNone);
  for (Index i = sent.size() - 1; i >= 0; --i) firsts_[sent.streams[i].user] = i;
  edges_.resize(scene.cells + 1);
  for (Index cell = 0; cell <= scene.cells; ++cell) edges_[cell] = sent.first_of(cell);
  listeners_.clear();
  lanes_.resize(sent.size());
  for (Index user = 0; user < scene.size.users; ++user) {
    for (Index i = firsts_[user]; i != kNone && i < sent.size() && sent.streams[i].user == user;
         ++i) {
      lanes_[i] = listeners();
      listeners_.push_back({user, i, 0});
    }
    for (Index n = 0; everybody && firsts_[user] == kNone && n < receivers_; ++n)
      listeners_.push_back({user, kNone, n});
  }
  width_ = padded(listeners());
  signals_.resize(sent.size());
  couplings_.resize(sent.size() * width_);
  for (auto* values : {&cells_, &scales_, &margins_, &all_, &outside_}) values->assign(width_, 0.0);
  for (Index lane = 0; lane < listeners(); ++lane) {
    const Index user = listeners_[lane].user;
    cells_[lane] = static_cast<double>(scene.serving[user]);
    scales_[lane] = 1.0 / std::sqrt(scene.noise(user, f));
    margins_[lane] = scene.margins[user];
  }
}

// The listeners' rows behind their combiners. A NaN marks a link that is not known.
void Reception::gather(const Scene& scene, const ChannelView& channel, Index first,
                       const Broadcast& sent, double* storage) const {
  const BlockView<Lanes> block{storage};
  const Index antennas = scene.size.antennas;
  const Index receivers = receivers_;
  const Lanes scales = Lanes::load(&scales_[first]);
  for (Index n = 0; n < receivers; ++n) {
    std::array<const char*, kBlock> rows;
    std::array<double, kBlock> re{};
    std::array<double, kBlock> im{};
    for (Index lane = 0; lane < kBlock; ++lane) {
      const Listener& listener = listeners_[std::min(first + lane, listeners() - 1)];
      rows[lane] = row_of(channel, listener.user) + (n * channel.receive_stride);
      if (receivers == 1) continue;
      const Broadcast::Entry weight = listener.stream == kNone
                                          ? Broadcast::Entry(listener.antenna == n ? 1.0 : 0.0)
                                          : sent.combiner(listener.stream)[n];
      re[lane] = weight.real();
      im[lane] = weight.imag();
    }
    const Split<Lanes> weights{Lanes::load(re.data()), Lanes::load(im.data())};
    const Index step = channel.antenna_stride;
    in_precision_of(channel, [&](auto zero) {
      const auto entries = [&](Index m) {
        const auto [real, imag] =
            entries_at<decltype(zero)>([&](Index lane) { return rows[lane] + (m * step); });
        // NOLINTNEXTLINE(misc-redundant-expression): it clears NaN
        return Split<Lanes>{real & (real <= real), imag & (imag <= imag)};
      };
      for (Index m = 0; m < antennas && receivers == 1; ++m)
        block.store(m, entries(m).scaled(scales));
      for (Index m = 0; m < antennas && receivers > 1; ++m)
        block.store(
            m,
            (n == 0 ? Split<Lanes>{0.0, 0.0} : block[m]).plus(weights, entries(m).scaled(scales)));
    });
  }
}

void Reception::listen(const Scene& scene, Index cell, Index f, Index first, const Broadcast& sent,
                       double* storage) {
  const BlockView<Lanes> block{storage};
  const Index begin = edges_[cell];
  const Index end = edges_[cell + 1];
  if (begin == end || first >= listeners()) return;
  gather(scene, scene.at(cell, f).channel, first, sent, storage);
  const Index antennas = scene.size.antennas;
  const Lanes factors = where(Lanes::load(&cells_[first]) == static_cast<double>(cell), 1.0,
                              Lanes::load(&margins_[first]));
  for (Index stream = begin; stream < end; ++stream) {
    const auto* beam = reinterpret_cast<const double*>(sent.beam(stream));
    Split<Lanes> direct{0.0, 0.0};
    Split<Lanes> crossed{0.0, 0.0};
    for (Index m = 0; m < antennas; ++m) {
      const Split<Lanes> entry = block[m].held();
      const Split<Lanes> weight{beam[2 * m], beam[(2 * m) + 1]};
      direct = {direct.re + (entry.re * weight.re), direct.im + (entry.im * weight.re)};
      crossed = {crossed.re + (entry.im * weight.im), crossed.im + (entry.re * weight.im)};
    }
    double* heard = &couplings_[stream * width_];
    (Split<Lanes>{direct.re - crossed.re, direct.im + crossed.im}.norm() * factors)
        .store(heard + first);
    if (const Index own = lanes_[stream]; own >= first && own < first + kBlock)
      signals_[stream] = std::exchange(heard[own], 0.0);
  }
}

void Reception::add_up(Broadcast& sent) {
  std::fill(all_.begin(), all_.end(), 0.0);
  std::fill(outside_.begin(), outside_.end(), 0.0);
  const double* couplings = couplings_.data();
  const Broadcast::Stream* streams = sent.streams.data();
  for (Index begin = 0, end = 0; begin < sent.size(); begin = end) {
    const Index cell = streams[begin].cell;
    end = edges_[cell + 1];
    for (Index first = 0; first < width_; first += kBlock) {
      Lanes total = 0.0;
      for (Index i = begin; i < end; ++i)
        total = total + (Lanes::load(couplings + (i * width_) + first) * streams[i].share);
      (Lanes::load(&all_[first]) + total).store(&all_[first]);
      const Lanes is_own = Lanes::load(&cells_[first]) == static_cast<double>(cell);
      (Lanes::load(&outside_[first]) + where(is_own, 0.0, total)).store(&outside_[first]);
    }
  }
  for (Index i = 0; i < sent.size(); ++i)
    sent.streams[i].sinr = sent.streams[i].share * signal(i) / disturbance(i);
}

void Reception::outside_interference(double* by_user) const {
  std::fill_n(by_user, firsts_.size(), 0.0);
  for (Index lane = 0; lane < listeners(); ++lane) {
    double& total = by_user[listeners_[lane].user];
    total = listeners_[lane].stream == kNone
                ? total + (outside_[lane] / static_cast<double>(receivers_))
                : std::max(total, outside_[lane]);
  }
}

Measurement::Measurement(const Dimensions& size, Index threads)
    : receptions_(size.carriers), blocks_(threads, Reals(2 * kBlock * size.antennas)) {}

void Measurement::take(const Scene& scene, Plan& plan, bool everybody, ThreadPool& pool,
                       const Poll& poll) {
  for_each(pool, scene.carriers, poll,
           [&](Index f, Index, const Poll&) { receptions_[f].seat(scene, f, plan[f], everybody); });
  Index most = 0;
  for (Index f = 0; f < scene.carriers; ++f) most = std::max(most, receptions_[f].listeners());
  const Index runs = (scene.carriers + kCarriersAtOnce - 1) / kCarriersAtOnce;
  for_each(pool, scene.cells * runs, poll, [&](Index item, Index thread, const Poll& own) {
    const Index begin = item % runs * kCarriersAtOnce;
    const Index end = std::min(begin + kCarriersAtOnce, scene.carriers);
    StopCheck stop_check;
    stop_check.use_poll(own);
    for (Index first = 0; first < most; first += kBlock) {
      for (Index f = begin; f < end; ++f) {
        stop_check.count_work(kBlock * scene.size.antennas * (1 + (plan[f].size() / scene.cells)));
        receptions_[f].listen(scene, item / runs, f, first, plan[f], blocks_[thread].data());
      }
    }
  });
  for_each(pool, scene.carriers, poll,
           [&](Index f, Index, const Poll&) { receptions_[f].add_up(plan[f]); });
}

}  // namespace guss
